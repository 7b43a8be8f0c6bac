"""ONNX Runtime's real CUDA provider on a machine with no GPU.

The NVIDIA libraries are replaced by ones whose every function does nothing and succeeds. Nothing can be computed,
but the provider loads, and chooses kernels and places nodes just as it would on a GPU.

As a program, prints what that placement leaves on the CPU for each graph named.
"""

import json
import mmap
import re
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

import onnx

from eventcast.bundle.runtime import CUDA, CUDA_OPTIONS, onnxruntime  # through Eventcast, which turns off its telemetry

# Where `make install` puts the GPU wheel, for PYTHONPATH; or else the installed one may be it.
WHEEL = apart if (apart := Path(sys.prefix, "gpu-wheel")).exists() else Path(onnxruntime.__file__).parents[1]
PROVIDER = WHEEL / "onnxruntime" / "capi" / "libonnxruntime_providers_cuda.so"
_ALLOCATE = "(void **p, size_t n) { *p = calloc(n, 1); return 0; }"
_COPY = "(void *to, void *from, size_t n, int kind) { if (kind != 3) __builtin_memmove(to, from, n); return 0; }"
_WORKING = {
    "cudaMalloc": _ALLOCATE,
    "cudaMallocHost": _ALLOCATE,
    # Copies work, but for those within the device, since some kernels read a constant input back when they are made.
    "cudaMemcpy": _COPY,
    "cudaMemcpyAsync": _COPY,
    "cudaGetDeviceCount": "(int *n) { *n = 1; return 0; }",
    "cudaGetDevice": "(int *n) { *n = 0; return 0; }",
    "cudnnGetVersion": "() { return 99900; }",
    "cudnnCreate": "(void **handle) { *handle = calloc(1, 1); return 0; }",
    "cudnnDropoutGetStatesSize": "(void *handle, size_t *n) { *n = 4; return 0; }",
    "cudnnGetRNNWeightSpaceSize": "(void *handle, void *rnn, size_t *n) { *n = 4; return 0; }",
    "cudnnGetRNNTempSpaceSizes": "(void *h, void *r, int m, void *x, size_t *a, size_t *b) { *a = *b = 4; return 0; }",
    "cudnnGetTensorNdDescriptor": "(void *t, int n, int *type, int *rank, int *sizes, int *strides)"
    "{ for (*rank = 0; *rank < 3; ++*rank) sizes[*rank] = strides[*rank] = 1; return 0; }",
}


def build_libraries(folder):
    """For LD_LIBRARY_PATH. cuDNN is loaded by name at run time, so its functions are found among the strings."""

    def output(*command):
        return subprocess.run([*command, PROVIDER], capture_output=True, check=True).stdout.decode(errors="replace")

    names = set(re.findall(r"U (_*cu\w+)", output("nm", "-D", "-u")))
    names |= set(re.findall(r"\bcudnn[A-Z]\w+", output("readelf", "-p", ".rodata")))
    source = "\n".join(f"int {name}{_WORKING.get(name, '() { return 0; }')}" for name in names)
    command = ["cc", "-shared", "-fPIC", "-include", "stdlib.h", "-xc", "-", "-o", folder / "nothing.so"]
    subprocess.run(command, input=source, text=True, check=True)
    for library in {*re.findall(r"\[(libcu\S+)\]", output("readelf", "-d")), "libcudnn.so", "libcudnn.so.9"}:
        (folder / library).symlink_to("nothing.so")


def architectures():
    """The kinds of code in the provider's fat binaries: ("ptx" or "kernels", compute capability)."""
    found, start = set(), 0
    with PROVIDER.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        while (start := data.find(struct.pack("<IHH", 0xBA55ED50, 1, 16), start)) >= 0:
            (size,) = struct.unpack_from("<Q", data, start + 8)
            entry, start = start + 16, start + 16 + size
            while entry < start:
                kind, header, payload, architecture = struct.unpack_from("<HxxIQ12xI", data, entry)
                found.add(("ptx" if kind == 1 else "kernels", f"{architecture / 10}"))
                entry += header + payload
    return found


def _step_of_a_roll_out(path, folder):
    """A roll-out is one Scan of a fixed length, which copies nothing to the host. Its step is what gets placed."""
    model = onnx.load(path)
    if [node.op_type for node in model.graph.node] != ["Scan"]:
        return path
    model.graph.CopyFrom(onnx.helper.get_node_attr_value(onnx.load(path).graph.node[0], "body"))
    onnx.save(model, step := f"{folder}/step.onnx")
    return step


def placement(path):
    """Operators left to compute floats on the CPU (arithmetic on shapes belongs there), and trips to the host."""
    with tempfile.TemporaryDirectory() as folder:
        path = _step_of_a_roll_out(path, folder)
        options = onnxruntime.SessionOptions()
        options.add_session_config_entry("session.record_ep_graph_assignment_info", "1")
        options.optimized_model_filepath = f"{folder}/placed.onnx"
        session = onnxruntime.InferenceSession(path, options, providers=[(CUDA, CUDA_OPTIONS)], enable_fallback=0)
        nodes = onnx.load(options.optimized_model_filepath).graph.node
        inferred = onnx.shape_inference.infer_shapes(onnx.load(path)).graph
    assert CUDA in session.get_providers()
    parts = session.get_provider_graph_assignment_info()
    left = {node.name for part in parts if part.ep_name != CUDA for node in part.get_nodes()}
    makers = {value: node for node in nodes for value in node.output}
    kinds = {value.name: value.type.tensor_type.elem_type for value in (*inferred.value_info, *inferred.output)}
    floats = {node.name for node in nodes if onnx.TensorProto.FLOAT in map(kinds.get, node.output)}
    copied = [node.input[0] for node in nodes if node.op_type == "MemcpyToHost"]
    return {
        "on_cpu": sorted({node.op_type for node in nodes if node.name in left & floats}),
        "to_host": sorted({makers[value].op_type for value in copied if value in makers}),
        "loops": sorted({node.op_type for node in nodes} & {"Loop", "Scan", "If"}),
    }


if __name__ == "__main__":
    print(json.dumps({path: placement(path) for path in sys.argv[1:]}))
