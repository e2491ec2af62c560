"""Every LaTeX table fits a page of `article`, as pdfLaTeX itself judges, and loses no value."""

import random
import re
import shutil
import string
import subprocess
import tomllib

import pytest

import sweep
from support import AWKWARD_NAMES, ROOT, cli, small
from sweep._present.latex.tabular import as_latex
from sweep._present.latex.text import heading_markup, markup, width
from sweep._present.tables import Table

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
needs_pdflatex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="no pdflatex")

LAWS = [
    "dirac",
    {"atoms": [0, 1], "weights": [0.3, 0.7]},
    {"law": "norm", "loc": 0.25, "scale": 0.5},
    {"cdf": "1 / (1 + exp(-4*x))"},
]
NUMBERS = ["-0.0012 ± 0.0003", "[-1.25e-05, inf]", "(-3.45 [-3.01, -4.12])e-107", "6400", "-"]


def log_of(body, folder):
    """What pdfLaTeX says of an article with this body, which must compile."""
    document = f"\\documentclass{{article}}\\begin{{document}}\n{body}\n\\end{{document}}"
    (folder / "paper.tex").write_text(document)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-draftmode", "paper.tex"]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert result.returncode == 0, result.stdout
    return result.stdout


def overfull_boxes(body, folder):
    assert r"\begin{tabular}" in body
    return re.findall("^Overfull.*", log_of(body, folder), re.MULTILINE)


def quickstart():
    return tomllib.loads((ROOT / "workflows/quickstart.toml").read_text())


def readme_wave():
    readme = (ROOT / "README.md").read_text("utf-8")
    return tomllib.loads(re.search(r"# wave\.toml\n(.*?)```", readme, re.DOTALL)[1])


def four_laws():
    return small(N=[100, 1600], model={"initial": LAWS})


@needs_pdflatex
@pytest.mark.slow
@pytest.mark.usefixtures("rough_references_for_one_test")
@pytest.mark.parametrize("example", [quickstart, readme_wave, four_laws])
def test_the_commands_tables_fit_an_article(example, run, tmp_path):
    spec = example() | {"runs": 8, "batch_size": 4}
    spec["grid"]["h"] = "1/4"
    spec["measure"]["K"] = 50
    dimension = "initial"
    if example is not four_laws:  # Only a study can be compared.
        dimension = "drift"
        spec["scheme"] = {"drift": ["average", "pointwise"]}
    ds = run(spec)

    commands = "errors --all", "rates", "rates --all", "rates --local", f"compare {dimension}"
    tables = []
    for command in commands:
        name, *options = command.split()
        tables.append(cli(name, tmp_path / "store", *options, "--format", "latex").stdout)
    one_variant = ds.isel({dimension: 0})
    tables.append(sweep.table(sweep.errors(one_variant)).to_latex())
    assert overfull_boxes("\n\n".join(tables), tmp_path) == []


@needs_pdflatex
def test_a_table_that_is_too_wide_or_too_tall_would_be_noticed(tmp_path):
    for rows in "wide " * 80, r"tall \\ " * 50:
        assert overfull_boxes(rf"\begin{{tabular}}{{r}}{rows}\end{{tabular}}", tmp_path)


@needs_pdflatex
def test_the_width_of_a_text_is_never_underestimated(tmp_path):
    characters = string.ascii_letters + string.digits + string.punctuation + "αΩΜℓéÅß水²₂±−∞"
    texts = [character * 20 for character in characters]
    texts += ["bo" * 20, "gj" * 20, "a. b: c? d! " * 5, *AWKWARD_NAMES, *NUMBERS]
    cases = [(text, markup(text)) for text in texts]
    for heading in "N", "nu", "order in N", "mean W1", "mean squared L2":
        cases.append((heading, heading_markup(heading)))

    body = "\n".join(rf"\sbox0{{{typeset}}}\typeout{{width=\the\wd0}}" for _, typeset in cases)
    measured = re.findall(r"width=([\d.]+)pt", log_of(body, tmp_path))
    too_wide = {}
    for (text, _), points in zip(cases, measured, strict=True):
        if float(points) > width(text) + 0.01:  # TeX rounds each character's width.
            too_wide[text] = points
    assert too_wide == {}


def random_table(rng, functions, row_count):
    """A table with labels and headings of any length."""

    def label():
        length = rng.choice([3, 15, 40, 80])
        return "x" + "".join(rng.choices("WMmil01 ^_%水α", k=length))

    keys = [label() for _ in range(rng.randint(0, 3))] + ["N", "h", "runs"]
    headings = []
    for _ in range(functions):
        headings += [label(), *rng.choice([[], ["its 95% interval", "order in N"]])]
    choices = [[label(), label()] for _ in keys[:-3]]

    rows = []
    for serial in range(row_count):
        row = [rng.choice(labels) for labels in choices]
        row += [str(10**7 + serial), rng.choice(["1/2", "1/1024"]), rng.choice(["20", "100000"])]
        rows.append(row + rng.choices(NUMBERS[:-1], k=len(headings)))
    return Table(keys + headings, rows, title="Errors", keys=len(keys))


@needs_pdflatex
@pytest.mark.slow
def test_long_labels_many_functions_and_many_rows_fit_and_lose_no_value(tmp_path):
    rng = random.Random(0)
    shapes = [(32, 2), (1, 60), *[(3, 4)] * 6]
    tables = [random_table(rng, functions, row_count) for functions, row_count in shapes]
    texts = [as_latex(table) for table in tables]
    assert overfull_boxes("\n\n".join(texts), tmp_path) == []
    for table, text in zip(tables, texts, strict=True):
        for number in NUMBERS[:-1]:
            assert text.count(markup(number)) == sum(row.count(number) for row in table.rows)


def test_an_order_stays_beside_its_error_and_each_part_has_the_keys():
    header = ["N", "strong error", "order in N", "due to N", "order in N"]
    rows = [[N, NUMBERS[2], "0.50", NUMBERS[2], "1.00"] for N in ("100", "400")]
    text = as_latex(Table(header, rows, keys=1))
    assert re.findall(r"^\$N\$.*", text, re.MULTILINE) == [
        r"$N$ & strong error & order in $N$ \\",
        r"$N$ & due to $N$ & order in $N$ \\",
    ]


def test_a_long_label_is_typeset_above_its_own_rows():
    first, second = (f"{name} with a label that is far too long " * 2 for name in ("one", "two"))
    rows = [[label, N, f"{N}.{len(label)}"] for N in "12" for label in (first, second + "!")]
    lines = as_latex(Table(["initial", "N", "w1"], rows, keys=2)).splitlines()
    starts = [line[:32] for line in lines if "initial =" in line or line.startswith("$1$")]
    assert starts == [
        r"\multicolumn{2}{l}{initial = one",
        rf"$1$ & $1.{len(first)}$ \\",
        r"\multicolumn{2}{l}{initial = two",
        rf"$1$ & $1.{len(second) + 1}$ \\",
    ]
