"""Write the graph that `eventcast.bundle.runtime` tries a GPU with: a GRU for cuDNN, a product for cuBLAS, and a
kernel of ONNX Runtime's own, which it has for fewer cards than they do.
"""

from pathlib import Path

import onnx

GRAPH = """
<ir_version: 8, opset_import: ["" : 17]>
probe (float[2, 1, 1] x) => (float[1, 1, 1] y)
<float[1, 3, 1] w = {0.5, -0.25, 1.0}, float[1, 3, 1] r = {0.75, 0.5, -0.5}>
{
    states, last = GRU <hidden_size = 1, linear_before_reset = 1> (x, w, r)
    product = MatMul (last, last)
    y = Tanh (product)
}
"""

if __name__ == "__main__":
    onnx.save(onnx.parser.parse_model(GRAPH), Path(__file__).parents[1] / "models" / "eventcast" / "probe.onnx")
