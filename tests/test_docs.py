"""The manual's examples run and print what it says. docs/manual.md states the conventions."""

import ast
import doctest
import os
import re
import shlex
import shutil
from pathlib import Path

import gymnasium
import pytest
import typer

import agents
import baselines
import cascade_env
from cascade_cli import app

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
PACKAGES = [cascade_env, baselines, agents]

EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?:\n(?:<!-- within (?P<tolerance>[\d.]+) -->\n)?```output\n(?P<output>.*?)^```)?",
    re.M | re.S,
)
NUMBER = re.compile(r"(-?\d+\.\d+)")


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(page), re.M | re.S)


def page_id(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def check_output(printed, promised, tolerance):
    """Spacing may differ, and numbers with a decimal point by up to the tolerance."""
    found, expected = (NUMBER.split(" ".join(text.split())) for text in (printed, promised))
    assert found[::2] == expected[::2], printed
    for number, wanted in zip(found[1::2], expected[1::2], strict=True):
        assert abs(float(number) - float(wanted)) <= float(tolerance or 0), printed


def check_pictures(page, folder):
    """A tutorial shows the pictures that its code has just saved in `folder`."""
    for target in re.findall(r"!\[[^]]*\]\(([^)]+)\)", text_of(page)):
        saved = folder / Path(target).name
        assert saved.exists(), f"the code of {page.name} does not save {saved.name}"
        if os.environ.get("REMAKE_PICTURES"):
            (page.parent / target).parent.mkdir(exist_ok=True)
            shutil.copyfile(saved, page.parent / target)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning:minari.utils")  # it asks for an author and a URL
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=page_id)
def test_python_examples_run_and_print_what_they_say(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    examples, names = list(EXAMPLE.finditer(text_of(page))), {}
    assert [example["code"] for example in examples] == blocks(page, "python")
    assert [example["output"] for example in examples if example["output"]] == blocks(
        page, "output"
    ), "an output block must directly follow its python block"
    for example in examples:
        exec(compile(example["code"], page.name, "exec"), names)
        printed = capsys.readouterr().out
        for promised in re.findall(r"^ *print\(.*\)  # (.*)$", example["code"], re.M):
            assert promised in printed
        if example["output"]:
            check_output(printed, example["output"], example["tolerance"])
    if page.name.startswith("tutorial-"):
        check_pictures(page, tmp_path)


@pytest.mark.parametrize(
    ("printed", "tolerance"),
    [("yield 73.68", None), ("yield 75.00", "1"), ("loss 73.67", "1"), ("yield 73.67 0.1", "1")],
)
def test_a_wrong_output_is_noticed(printed, tolerance):
    check_output("yield  73.67\n", "yield 73.67", tolerance)
    with pytest.raises(AssertionError):
        check_output(printed, "yield 73.67", tolerance)


def docstring_examples(path):
    """Read from the source, so that no docstring is missed and torch need not be imported."""
    for node in ast.walk(ast.parse(text_of(path))):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            docstring = ast.get_docstring(node) or ""
            name = f"{path.stem}.{getattr(node, 'name', '__doc__')}"
            line = node.body[0].lineno - 1 if docstring else 0
            found = doctest.DocTestParser().get_doctest(docstring, {}, name, str(path), line)
            if found.examples:
                yield found


def failures_of(example):
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    report = []
    runner.run(example, out=report.append)
    return "".join(report)


@pytest.mark.parametrize(
    "example",
    [
        example
        for package in PACKAGES
        for path in sorted((ROOT / package.__name__).rglob("*.py"))
        if ">>>" in text_of(path)
        for example in docstring_examples(path)
    ],
    ids=lambda example: example.name,
)
def test_docstring_examples_run_and_print_what_they_say(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if report := failures_of(example):
        pytest.fail(report, pytrace=False)


def test_a_wrong_docstring_example_is_noticed(tmp_path):
    source = tmp_path / "module.py"
    source.write_text(
        '""">>> 1 + 1\n2"""\n'
        'def lacks_import():\n    """>>> pytest.__name__\n    \'pytest\'"""\n'
        'class Holder:\n    def miscounts(self):\n        """>>> 1 + 1\n        3"""\n'
    )
    assert {each.name: bool(failures_of(each)) for each in docstring_examples(source)} == {
        "module.__doc__": False,
        "module.lacks_import": True,
        "module.miscounts": True,
    }


def test_the_api_reference_has_each_public_name_once():
    public = [f"{package.__name__}.{name}" for package in PACKAGES for name in package.__all__]
    public.append("agents.CascadeVecEnv")  # left out of __all__, as it imports torch
    for spec in gymnasium.registry.values():
        if str(spec.entry_point).startswith("cascade_env."):
            public += [
                each.replace(":", ".") for each in (spec.entry_point, spec.vector_entry_point)
            ]
    reference = "".join(text_of(page) for page in (DOCS / "api").glob("*.md"))
    assert sorted(re.findall(r"^\.\. auto\w+:: (\S+)", reference, re.M)) == sorted(set(public))


def test_the_readme_and_the_sidebar_list_every_page_once():
    pages = sorted(page.stem for page in DOCS.glob("*.md") if page.stem != "index")
    contents = text_of(ROOT / "README.md").partition("\n## Manual\n")[2]
    assert sorted(re.findall(r"\]\(docs/([\w-]+)\.md\)", contents)) == pages
    sidebar = "".join(blocks(DOCS / "index.md", "{toctree}"))
    assert sorted(re.findall(r"^[\w-]+$", sidebar, re.M)) == pages


def test_command_lines_parse():
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [
        shlex.split(line, comments=True)[1:] for line in lines if line.startswith("cascade ")
    ]
    assert len(commands) > 10
    for name, *arguments in commands:
        typer.main.get_command(app).commands[name].make_context(name, arguments)


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text_of(page)):
        assert (page.parent / target).exists(), target
