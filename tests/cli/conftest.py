import pytest

from bayes_ssm.cli import main


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder. It gives what was printed, having checked the exit code."""
    monkeypatch.chdir(tmp_path)

    def run(*words, code=0):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        assert status == code, err
        assert "Traceback" not in err
        assert err.count("Error: ") == bool(code)
        return out + err

    return run


@pytest.fixture
def no_fitting(monkeypatch):
    monkeypatch.setattr(
        "bayes_ssm.models.sampling._draws", lambda *_: pytest.fail("It began to fit.")
    )


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes most of a small command's time."""
    import matplotlib.figure

    def save(figure, path, **_):
        path.write_bytes(b"picture")

    monkeypatch.setattr(matplotlib.figure.Figure, "savefig", save)
    monkeypatch.setattr("bayes_ssm.results.report.pictures._svg", lambda _: b"<svg/>")
