"""What is typed, and what reaches the terminal."""

import pickle
import shutil
import subprocess
import sys
import warnings
from argparse import ArgumentTypeError
from dataclasses import replace

import numpy as np
import pytest

import qbtoolbox as qb
from qbtoolbox._util.messages import Message, hint
from qbtoolbox.cli import solving, values, wording
from qbtoolbox.lmi.optimiser import Optimiser
from tests.helpers import ROOT
from tests.io.writers import A, H, mat, npz

QUICK = "--eps", 0.3, "--no-enlarge"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.1:0.2:1", [0.1, 0.3, 0.5, 0.7, 0.9]),
        ("0.1:0.2:0.7", [0.1, 0.3, 0.5, 0.7]),
        ("0.5:0.5:2", [0.5, 1, 1.5, 2]),
        ("0.3:-0.1:0.1", [0.3, 0.2, 0.1]),
        ("[100:50:200]", [100, 150, 200]),
        ("2:4", [2, 3, 4]),
        ("120:160:3", [120, 140, 160]),
        ("160:120:3", [160, 140, 120]),
        ("linspace(1, 2, 3)", [1, 1.5, 2]),
        ("[1; 2 3]", [1, 2, 3]),
    ],
)
def test_ranges_with_one_reading(text, expected, capsys):
    assert values.numbers(text) == expected and capsys.readouterr().err == ""


def test_ranges_with_two_readings_or_none(capsys):
    assert values.numbers("1:2:3") == [1, 1.5, 2] and '"[1:2:3]"' in capsys.readouterr().err
    with pytest.raises(ArgumentTypeError, match="two readings"):
        values.numbers("100:20:200")
    for text in ("0:1e-300:1.0", "1:0:2.5", "1:2:3:4", "nan:1:2", "1:inf:2", "2.5:1:1.5"):
        with pytest.raises(ArgumentTypeError, match="neither"):
            values.numbers(text)


@pytest.mark.parametrize(
    ("message", "library", "command_line"),
    [
        (Message("Try {max_forcing()}."), "Try max_forcing.", "Try qbtoolbox trap --max-forcing."),
        (Message('Use {solver="auto"}.'), 'Use solver="auto".', "Use --solver auto."),
        ("So " + Message("{time_limit}, {tol}"), "So time_limit, tol", "So --time-limit, tol"),
        (
            hint(axes="c", H="H'"),
            """axes="c", H="H'" or --axes c --H "H'\"""",
            '--axes c --H "H\'"',
        ),
        (Message("Not {!r}.", "{time_limit}"), "Not '{time_limit}'.", "Not '{time_limit}'."),
    ],
)
def test_the_librarys_names_become_commands_and_flags(message, library, command_line):
    error = pickle.loads(pickle.dumps(qb.InputError(message)))
    nested = Message(" ").join([error])
    assert str(error) == nested == library
    assert wording.worded(nested, frozenset({"--solver", "--time-limit"})) == command_line


def test_plain_text_is_never_reworded():
    text = "Cannot write best_region: use time_limit=3."
    assert wording.worded(qb.InputError(text), frozenset({"--time-limit"})) == text


def test_errors_name_no_python(run, tmp_path):
    assert "use qbtoolbox roa" in run("stabilize", "two_state", code=2)
    assert "--time-limit must" in run("roa", "two_state", "--time-limit", 0, code=2)
    text = run("roa", mat(tmp_path, {"time_limit": 1.0}), code=2)
    assert "It has: time_limit. Name it with --A NAME." in text


@pytest.mark.skipif(not shutil.which("sh"), reason="no POSIX shell")
def test_a_hint_pastes_into_a_shell_whatever_the_names(run, tmp_path):
    names = ["a b", "$HOME", 'q"`x`', "1,2", "50%!", "back\\", "x\x1b[2J\n", "\u202e\x9b"]
    path = npz(tmp_path, {"A": A, "H": H} | dict.fromkeys(names, np.eye(3)))
    text = run("info", path)
    assert text.replace("\n", "").isprintable()
    hint = text[text.index("--ignore") :].splitlines()[0].removesuffix(".")
    assert not set(hint) & set("$`%!'") and hint.count('"') == 2
    words = subprocess.check_output(["sh", "-c", f"printf '%s\\n' {hint}"], text=True).splitlines()
    assert "Not used" in text and "Not used" not in run("info", path, *words)


def test_control_characters_in_a_saved_result_stay_text(run, two_state_region):
    qb.save("region.mat", replace(two_state_region, solver="\x1b[2J", notes=("\x07",)))
    assert "\x1b" not in run("info", "region.mat") + run("verify", "region.mat")
    assert str(qb.InputError("a\x1b\nb")) == str(qb.QBWarning("a\x1b\nb")) == "a\\x1b\nb"


def test_an_unknown_gap_and_a_search_out_of_time(run, monkeypatch, two_state_region):
    def out_of_time(*_, **__):
        warnings.warn(
            Message("It ran out of time. Raise {time_limit}."), qb.QBWarning, stacklevel=1
        )

    monkeypatch.setattr(Optimiser, "region", lambda *_: replace(two_state_region, gap=None))
    monkeypatch.setattr(solving, "find_escape", out_of_time)
    text = run("roa", "two_state", *QUICK, "--escape")
    assert "gap unknown" in text and "It ran out of time. Raise --time-limit." in text


def imported_by(*words):
    code = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr));"
        "from qbtoolbox.cli import main; main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, *words], capture_output=True, text=True, cwd=ROOT
    )
    assert done.returncode == 0 and done.stdout
    return set(done.stderr.split())


def test_help_and_info_import_only_what_they_need():
    assert "numpy" not in imported_by("--help")
    slow = {
        "qbtoolbox.models.equations",
        "h5py",
        "matplotlib",
        "picos",
        "scipy.integrate",
        "scipy.optimize",
        "sympy",
        "tqdm",
    }
    assert not slow & imported_by("info", "data/two_state.mat")


def test_every_public_name_is_there():
    assert set(qb.__all__) <= set(dir(qb)) and all(hasattr(qb, name) for name in qb.__all__)
    assert not hasattr(qb, "absent")


def test_after_ctrl_c_the_best_so_far_is_saved_and_nothing_more_is_begun(
    run, monkeypatch, two_state_region
):
    cut_short = replace(two_state_region, status="interrupted")
    monkeypatch.setattr(solving, "best_region", lambda *_, **__: cut_short)
    text = run("roa", "two_state", "--eps", 0.3, "--escape", "--out-best", "best.h5", code=130)
    assert "Best region" in text and "Escape" not in text and qb.load("best.h5")
    text = run("sweep", "moehlis", "--over", "Re=120,140", "--best", code=130)
    assert text.count("pending") == 2
