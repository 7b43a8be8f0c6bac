"""Trains the tiny bundles of today's format, and records their replies. Folders and records that exist are kept.

Run from the project's root: python -m tests.bundles.make
Until a format is released, its folders may be deleted and made again. After that, never.
"""

import json
import tempfile
from pathlib import Path

from eventcast.bundle.manifest import FORMAT_VERSION
from eventcast_cli.main import app
from tests.bundles import data
from tests.bundles.cases import AUTO_RECORD, BUNDLES, record, record_auto, recording_of
from tests.support import machines

JOINT = {"width": 6, "embedding": 3, "latent": 2, "direct_width": 6, "members": 1, "ode_steps": 1, "samples": 16}
JOINT |= {"epochs": 4, "batches": 15, "batch_size": 24, "learning_rate": 0.02, "sparsity": 0.0}
JOINT |= {"windows": 2000, "vae_epochs": 1}
FREE = JOINT | {"variants": ["free"]}
PAPER = JOINT | {"preset": "paper", "members": 0, "encoder_events": 6}
DENSE = {"width": 6, "memory": 8, "epochs": 2, "learning_rate": 0.01}
NEXT = {"width": 8, "points": 4, "recent": 2, "epochs": 5, "learning_rate": 0.015}
SYDNEY = "--timezone Australia/Sydney"

# By folder: the data, the flags of `eventcast train`, and the model's settings.
MODELS = {
    "rnn-ode-greenhouses": (
        data.greenhouses,
        "--family rnn-ode --timezone Europe/Paris --context 72 --horizon 6 --covariates sun,blinds"
        " --past-covariates wind --static glass,area --planned watering --jump heat=4",
        JOINT | {"variants": ["free", "global"], "vae_epochs": 2},  # a closed loop, which here only shapes the paths
    ),
    "rnn-ode-oscillator": (data.oscillator, "--family rnn-ode --time-column step --context 16 --horizon 6", PAPER),
    "rnn-ode-servers": (
        data.servers,
        "--family rnn-ode --step 15min --context 8 --horizon 6 --planned deployment",
        FREE | {"events_by": "mixture"},
    ),
    "vsmhn-shops": (
        data.shops,
        "--family vsmhn --timezone America/New_York --context 28 --horizon 7 --covariates price --planned offer"
        " --id-column chain,id --absent zero --holidays US",
        FREE,
    ),
    "vsmhn-reservoir": (
        data.reservoir,
        "--family vsmhn --context 36 --horizon 6 --cumulative drawn",
        JOINT | {"variants": ["strict", "global"], "distributions": {"full": [0, 1]}},
    ),
    "rnn-ode-mill": (data.mill, "--family rnn-ode --context 28 --horizon 5", FREE | {"epochs": 12}),
    "rnn-ode-machines": (
        lambda: machines.fleet(step="1h"),
        "--family rnn-ode --timezone UTC --context 32 --horizon 8 --planned service",
        JOINT | {"members": 0, "per_series": False, "vae_epochs": 6},  # the closed loop alone
    ),
    "dualtpp-cafes": (data.cafes, f"--family dualtpp {SYDNEY} --step 1h --context 12 --horizon 3", DENSE),
    "fd-dir-cafes": (data.cafes, f"--family fd-dir {SYDNEY} --context 8", NEXT),
    "fd-dir-pp-cafes": (data.cafes, f"--family fd-dir-pp {SYDNEY} --context 8", NEXT),
    "wgp-ln-cafes": (data.cafes, f"--family wgp-ln {SYDNEY} --context 8", NEXT),
}


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{name} = {toml(entry)}" for name, entry in value.items()) + "}"
    return json.dumps(value)


def train(folder, tables, flags, settings):
    with tempfile.TemporaryDirectory() as scratch:
        config = Path(scratch, "config.toml")
        config.write_text(f"max_minutes = 600\nmodel = {toml(settings)}\n")
        arguments = ["train", f"--out={folder}", f"--config={config}", *flags.split()]
        for kind, frame in tables.items():
            frame.to_csv(Path(scratch, f"{kind}.csv"), index=False)
            arguments.append(f"--{kind}={scratch}/{kind}.csv")
        app(arguments, standalone_mode=False)


def main():
    version, tables_of = BUNDLES / f"v{FORMAT_VERSION}", {}
    for name, (source, flags, settings) in MODELS.items():
        pairs = zip(("series", "events"), source(), strict=True)
        tables_of[name] = {kind: frame for kind, frame in pairs if frame is not None}
        if not (version / name).exists():
            train(version / name, tables_of[name], flags, settings)
    for folder in sorted(version.iterdir()):
        if not recording_of(folder).exists():
            record(folder, tables_of.get(folder.name, {}))
    if not AUTO_RECORD.exists():
        record_auto()


if __name__ == "__main__":
    main()
