import numpy as np
import pandas as pd
import pytest

from distcorr import examples

# Higham (2002), section 4: this matrix's nearest correlation matrix has 0.7607 and 0.1573 off the diagonal.
HIGHAM = ";A;B;C\nA;1;1,0;0\nB;1,0;1;1,0\nC;0;1,0;1\n"


def test_repair_writes_the_published_answer_in_the_inputs_layout(cli, folder):
    (folder / "matrix.csv").write_text(HIGHAM)
    done = cli("repair", "matrix.csv", "--method", "nearest", "--out", "valid.csv", "--set", "format.decimal=,")
    valid = pd.read_csv("valid.csv", sep=";", decimal=",", index_col=0)
    assert list(valid.index) == list(valid.columns) == ["A", "B", "C"]
    np.testing.assert_allclose(valid.values[0], [1, 0.7607, 0.1573], atol=5e-5)
    for figure in ("eigenvalue -0.414214", "distance 0.5277", "largest change 0.2393", "row 'A', column 'C'"):
        assert figure in done.stdout
    assert "valid already" in cli("repair", "valid.csv", "--method", "spectral", "--out", "again.csv").stdout


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("1,0.5\n0.4,1\n", ["--out", "valid.csv"], "not symmetric"),
        ("1,50\n50,1\n", ["--out", "valid.csv"], "matrix.csv"),
        (HIGHAM, ["--out", "matrix.csv"], "would write over"),
        (HIGHAM, ["--out", "valid.csv", "--method", "best"], "nearest"),
        (HIGHAM, ["--out", "valid.csv", "--set", "format.decimals=,"], "Did you mean 'decimal'"),
    ],
)
def test_repair_refuses_and_writes_nothing(cli, folder, snapshot, text, options, words):
    (folder / "matrix.csv").write_text(text)
    before = snapshot()
    assert words in cli("repair", "matrix.csv", *options, code=2).stderr
    assert snapshot() == before


def test_every_example_is_listed_with_a_description(cli):
    lines = cli("example").stdout.splitlines()
    assert "demo" in [line.split()[0] for line in lines]
    for line in lines:
        assert (examples.folder_of(line.split()[0]) / "job.toml").read_text().startswith("# ")
        assert len(line.split()) > 3


def test_a_copied_example_runs(cli, folder):
    hint = cli("example", "demo").stderr.partition("To run it: distcorr ")[2].split()
    assert len(pd.read_csv(folder / "demo/pool.csv")) == 125
    assert "30-100%" in cli(*hint, "--scheduler", "threads", "--set", "method.paths=20000").stdout
    cli("example", "demo")


@pytest.mark.parametrize("target", [".", "job.toml", "job.toml/below"])
def test_an_example_never_replaces_a_file(cli, folder, snapshot, target):
    (folder / "pool.csv").unlink()
    before = snapshot()
    assert "job.toml is in the way" in cli("example", "demo", target, code=2).stderr
    assert snapshot() == before


@pytest.mark.parametrize("name", ["dmo", "../cli"])
def test_an_unknown_example_is_refused(cli, name):
    assert "demo" in cli("example", name, "copy", code=2).stderr
