import numpy as np
import pandas as pd
import pytest

import geoterr as gt
from geoterr.models.formula import design_matrix

DATA = pd.DataFrame(
    {
        "a": [1.0, 4, 9, 16],
        "b": [2, 0, 1, None],
        "road miles": [1, 2, 3, 4],
        "county": ["Essex", "Dukes", None, "Essex"],
        "codes": ["001", "003", "005", "001"],
        "shares": ["12%", "9.5%", "7%", "1%"],
        "typo": ["1", "2", "3", "n.a."],
    }
)
NAN = np.nan


def design(formula):
    return design_matrix(formula, DATA.__getitem__, np.ones(4, bool))


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("1", []),
        ("sqrt(a)", [[1, 2, 3, 4]]),
        ("a * b", [[1, 4, 9, 16], [2, 0, 1, NAN], [2, 0, 9, NAN]]),
        ("log(b)", [[np.log(2), NAN, 0, NAN]]),
        ("I(a**2 / `road miles`)", [[1, 8, 27, 64]]),
        ("`road miles` + I(b > 0)", [[1, 2, 3, 4], [1, 0, 1, NAN]]),
        ("county", [[1, 0, NAN, 1]]),
        ("I(county == 'Dukes'):a", [[0, 4, NAN, 0]]),
        ("C(b)", [[0, 0, 1, NAN], [1, 0, 0, NAN]]),
        ("minimum(a, 5)", [[1, 4, 5, 5]]),
    ],
)
def test_terms(formula, columns):
    np.testing.assert_allclose(design(formula).matrix, np.column_stack([np.ones(4), *columns]))


@pytest.mark.parametrize(
    "formula",
    [
        "open('{file}', 'w')",
        "I(__import__('pathlib').Path('{file}').touch())",
        "{{a.to_csv('{file}')}}",
        "log(a, out=b)",
        "np.log(a)",
        "I([x for x in a])",
        "I('x' * 10**10)",
        "I(9**9**9**9)",
        "(a + b + county)**99",
        "*".join(f"(a{n} + b{n})" for n in range(40)),
        "I(" * 300 + "a" + ")" * 300,
    ],
)
def test_a_formula_cannot_run_code_or_exhaust_the_machine(formula, tmp_path):
    with pytest.raises(gt.InputError):
        design(formula.format(file=(tmp_path / "made").as_posix()))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ a", "right-hand side"),
        ("a - 1", "intercept"),
        ("a +* (", "Cannot read"),
        ("", "is text"),
        ("typo", "unit 3 has 'n.a.'"),
        ("codes", r"I\(codes\).*C\(codes\)"),
        ("shares", "unit 0 has '12%'"),
        ("a / b", r"I\(a / b\)"),
        ("a - b", r"I\(a - b\)"),
        ("log(-a)", "undefined for every unit"),
        ("a**2", r"I\(x\*\*2\)"),
    ],
)
def test_mistakes_are_explained(formula, message):
    with pytest.raises(gt.InputError, match=message):
        design(formula)


def test_constant_and_collinear_terms_are_dropped_with_a_note():
    kept = design("a + I(2 * a + 1) + I(a * 0)").estimable(np.ones(4, bool))
    assert kept.names == ("Intercept", "a")
    assert "I(2 * a + 1), I(a * 0): left out" in kept.notes[0]
