"""Small runs that earlier releases wrote, kept in the folders release1 to release3.

    git worktree add ../release2 ea232a0
    python -m tests.runs.released 2 ../release2     # release 1 is d167890, release 3 is 6e76100

The data are simulated. Git holds text only: each arrays.safetensors is kept as arrays.json, and
`restore` turns it back into the same bytes, as the checksum in model.json proves. The simulation
of banks may change, so their latest.csv is what `predict` made of the reports in banks.csv.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from safetensors import numpy as safetensors

HERE = Path(__file__).parent
PANEL = HERE / "release1/panel.csv"
BANKS = HERE / "release3/banks.csv"
KEYS = [
    *("data=file", "data.path=panel.csv", "data.event=crisis", "horizon=[1,2]", "window=3"),
    *("data.features=[driver,'diff(weak)']", "validation=entity_kfold", "validation.folds=2"),
    *("preset.seeds=2", "preset.epochs=2", "preset.clip=0.01"),
]
_SMALL = "units:2,engine:torch"
_EVERY_OTHER_KIND = [
    *("probit", "lpm", "{name:logit,link:scobit}", "lasso_logit", "stepwise_logit"),
    *("{name:signal,indicator:driver}", "{name:boosting,trees:2}", "{name:extra_trees,trees:2}"),
    *(f"{{name:{cell},{_SMALL}}}" for cell in ("mlp", "gru", "rnn,tying:untied")),
]
_NEW_IN_RELEASE_2 = ["fixed_effects_logit", "{name:tcn,units:2,seeds:2}", "{name:gru,units:2}"]
_GUIDED = [
    *(
        "+data.define.up={formula:driver,sign:1}",
        "+data.define.down={formula:'diff(weak)',sign:-1}",
    ),
    *("data.features=[up,down]", "horizon=[2,4]", "preset.guided=true", "preset.hazard=true"),
]
_OWN = ["--config-dir", "own"]
_RULE = ["data.event=null", "data.event_when='driver > 1 or weak < -1.5'", "horizon=[1,2]"]
_EITHER = "+data.define.alarm='either(above(driver, 1), both(above(weak), above(diff(weak))))'"
_BANKS = [
    *("data=demo_banks", "data.banks=60", "data.countries=2", "preset.seeds=2", "preset.epochs=2"),
    *("validation=sequential", "validation.test_start=2013", "validation.test_end=2013"),
]
MODELS = {
    1: {
        "logit": ["model=logit", "model.max_tranquil=100"],
        "lstm": ["model=lstm", "model.units=2", "model.engine=torch", "model.cell_state=true"],
        "blend": ["model=blend", f"model.members=[{','.join(_EVERY_OTHER_KIND)}]"],
    },
    2: {
        "lstm": ["model=lstm", "model.units=2", "model.tying=last_untied"],
        "guided_logit": ["model=guided_logit", *_GUIDED],
        "guided_lstm": ["model=lstm", "model.units=2", *_GUIDED],
        "guided_mlp": ["model=mlp", "model.units=2", *_GUIDED],
        "blend": ["model=blend", f"model.members=[{','.join(_NEW_IN_RELEASE_2)}]"],
        "own_module": ["model=module", *_OWN],
        "own_lightning": ["model=lightning", *_OWN],
    },
    3: {
        "guided_logit": ["model=guided_logit", *_GUIDED],
        "rule": ["model=guided_logit", *_GUIDED, *_RULE],
        "either": ["model=logit", _EITHER, "data.features=[driver,alarm]"],
        "bank_lstm": [*_BANKS, "model=lstm", "model.units=2"],
        "bank_guided": [*_BANKS, "model=guided_logit", "data.features=[guided]"],
    },
}
COLUMNS = ("probability", "lowest_seed", "highest_seed", "threshold", "signal")
_KEPT = ("config.yaml", "metrics.json", "model/model.json")
_KEPT_TABLES = ("predictions.csv", "baselines.csv", "events.csv", "latest.csv")
_PROGRAM = """
import json, sys
from ewnn.commands.cli import main
for arguments in json.loads(sys.argv[1]):
    main(arguments)
"""


def metrics(folder):
    return json.loads((folder / "metrics.json").read_bytes())


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_predicts_as_then(release, folder, now, columns):
    """`now` is today's list from the model in `folder`."""
    assert metrics(folder)["format_version"] == release
    then = pd.read_csv(folder / "latest.csv")
    assert now["entity"].tolist() == then["entity"].tolist()
    for column in columns:
        np.testing.assert_allclose(now[column], then[column], atol=1e-6)


def _copy_inputs(folder):
    shutil.copy(PANEL, folder)
    shutil.copy(BANKS, folder)
    shutil.copytree(HERE / "release2/own", folder / "own")


def restore(release, folder):
    """Put the data, a user's own models and, under runs/, a release's runs into `folder`."""
    _copy_inputs(folder)
    for name in MODELS[release]:
        model = shutil.copytree(HERE / f"release{release}" / name, folder / "runs" / name) / "model"
        listed = json.loads((model / "arrays.json").read_bytes())
        arrays = {key: np.array(values, dtype) for key, (dtype, values) in listed.items()}
        (model / "arrays.safetensors").write_bytes(safetensors.save(arrays))
        (model / "arrays.json").unlink()


def write(release, checkout, scratch):
    _copy_inputs(scratch)
    commands, of_banks = [], [name for name in MODELS[release] if name.startswith("bank")]
    for name, keys in MODELS[release].items():
        common = [] if name in of_banks else KEYS
        commands.append(["train", *common, "report.figures=[]", f"hydra.run.dir={name}", *keys])
    for name in of_banks:
        keys = ["data.path=banks.csv", "report.figures=[]", f"hydra.run.dir={name}_scored"]
        commands.append(["predict", f"run={name}", *keys])
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    program = [sys.executable, "-c", _PROGRAM, json.dumps(commands)]
    subprocess.run(program, cwd=scratch, env=environment, check=True)
    for name in of_banks:
        shutil.copy(scratch / f"{name}_scored/latest.csv", scratch / name)
    for name in MODELS[release]:
        kept = HERE / f"release{release}" / name
        (kept / "model").mkdir(parents=True, exist_ok=True)
        for file in (*_KEPT, *_KEPT_TABLES):
            shutil.copy(scratch / name / file, kept / file)
        arrays = safetensors.load_file(scratch / name / "model/arrays.safetensors")
        lines = [
            f'"{key}": {json.dumps([array.dtype.name, array.tolist()])}'
            for key, array in sorted(arrays.items())
        ]
        (kept / "model/arrays.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        write(int(sys.argv[1]), Path(sys.argv[2]), Path(temporary))
