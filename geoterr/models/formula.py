"""From a formula to a design matrix."""

import re
from dataclasses import dataclass, replace
from keyword import iskeyword

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term
from scipy.spatial import KDTree

from geoterr.errors import InputError, counted, listing
from geoterr.models.expressions import Expression, Lookup, labels, numeric

# A formula may come from a stranger's study file. These keep its parsing and its matrix small.
_LONGEST_FORMULA = 2000
_MOST_COLUMNS = 500
_MOST_PRODUCTS = 12
# The nearest units whose mean fills a gap: about one ring of neighbours.
_DONORS = 5
_KEYWORD_MARK = "(keyword)"


@dataclass(frozen=True, eq=False)
class Design:
    """A design matrix with the intercept first. NaN marks a missing or undefined value."""

    matrix: np.ndarray
    names: tuple[str, ...]
    notes: tuple[str, ...] = ()

    @property
    def complete(self) -> np.ndarray:
        return ~np.isnan(self.matrix).any(axis=1)

    def gaps(self, ids: pd.Index) -> str:
        """The start of a sentence about the incomplete units."""
        terms = np.array(self.names)[np.isnan(self.matrix).any(axis=0)]
        lacking = ids[~self.complete]
        return (
            f"{listing(terms, 3)}: missing or undefined for {counted(len(lacking), 'unit')} "
            f"({listing(lacking)})"
        )

    def filled(self, points: np.ndarray, ids: pd.Index) -> "Design":
        """Each gap takes the mean of the nearest units that have a value."""
        if self.complete.all():
            return self
        matrix = self.matrix.copy()
        for values in matrix.T:
            gap = np.isnan(values)
            if gap.any():
                values[gap] = _mean_of_nearest(points[~gap], values[~gap], points[gap])
        note = f"{self.gaps(ids)}. The mean of the nearest {_DONORS} units with a value is used."
        return replace(self, matrix=matrix, notes=(*self.notes, note))

    def held_to_range(self, used: np.ndarray, ids: pd.Index) -> "Design":
        """Extrapolating to a unit with no experience of its own could give any value."""
        held = np.clip(self.matrix, self.matrix[used].min(axis=0), self.matrix[used].max(axis=0))
        beyond = ids[~np.isclose(held, self.matrix, atol=0).all(axis=1)]
        if beyond.empty:
            return self
        note = (
            f"Covariates of {counted(len(beyond), 'unit')} with nothing to fit ({listing(beyond)}) "
            "were held to the range seen in the others."
        )
        return Design(held, self.names, (*self.notes, note))

    def estimable(self, used: np.ndarray) -> "Design":
        """Without the columns that the `used` rows cannot tell from the earlier ones."""
        rows = self.matrix[used]
        basis = np.empty((len(rows), 0))
        kept: list[int] = []
        # Leave a degree of freedom, or the model would just repeat the observations.
        room = max(len(rows) - 1, 1)
        for number, values in enumerate(rows.T):
            left = values - basis @ (basis.T @ values)
            left -= basis @ (basis.T @ left)
            if len(kept) < room and np.linalg.norm(left) > 1e-7 * np.linalg.norm(values):
                basis = np.column_stack([basis, left / np.linalg.norm(left)])
                kept.append(number)
        dropped = [name for number, name in enumerate(self.names) if number not in kept]
        if not dropped:
            return self
        note = (
            f"{listing(dropped)}: left out of the model, being constant, a combination of other "
            f"terms, or more than {counted(len(rows), 'unit')} with experience can estimate."
        )
        return Design(self.matrix[:, kept], tuple(self.names[n] for n in kept), (*self.notes, note))


def _mean_of_nearest(donors: np.ndarray, values: np.ndarray, points: np.ndarray) -> np.ndarray:
    distance, nearest = KDTree(donors).query(points, range(1, min(2 * _DONORS, len(donors)) + 1))
    # Donors that tie with the last one count too, so rounding cannot choose between them.
    chosen = distance <= distance[:, [min(_DONORS, len(donors)) - 1]] * (1 + 1e-3)
    return (values[nearest] * chosen).sum(axis=1) / chosen.sum(axis=1)


def parse(formula: str) -> list[Term]:
    """The formula's terms. Nothing in it is evaluated."""
    if not isinstance(formula, str) or not formula.strip() or len(formula) > _LONGEST_FORMULA:
        raise InputError(
            f"A formula is text of up to {_LONGEST_FORMULA:,} characters, such as "
            f"'log(traffic_0_10) + lawyers_0_25', or '1' for no covariates; got {formula!r:.80}."
        )
    _check_operators(formula)
    try:
        parsed = Formula(re.sub(r"`([^`]*)`", _marked, formula), _ordering="none")
    except (FormulaicError, SyntaxError, ValueError, RecursionError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"Cannot read the formula {formula!r}: {reason}") from error
    if not isinstance(parsed, SimpleFormula):
        raise InputError(
            f"Give only the right-hand side of the formula {formula!r}, as in 'a + sqrt(b)': "
            "what is predicted is always frequency or severity."
        )
    if "1" not in map(str, parsed):
        raise InputError(f"The formula {formula!r} must keep its intercept: remove '0' or '- 1'.")
    for factor in (factor for term in parsed for factor in term.factors):
        factor.expr = factor.expr.replace(_KEYWORD_MARK, "")
    return [Term(term.factors) for term in parsed]


def _marked(quoted: re.Match[str]) -> str:
    """formulaic takes the backticks off a word of Python's, such as `class`, and then fails."""
    return f"`{_KEYWORD_MARK}{quoted[1]}`" if iskeyword(quoted[1]) else quoted[0]


def _check_operators(formula: str) -> None:
    """Refuse operators that mislead, and crossings that would expand to a vast number of terms."""
    outline = re.sub(r"`[^`]*`|\{[^}]*\}", "x", formula)
    while (shorter := re.sub(r"\w+\((?:[^()]|\([^()]*\))*\)", "x", outline)) != outline:
        outline = shorter
    if re.search(r"\*\*|\^", outline):
        raise InputError(f"In the formula {formula!r}, write a power as I(x**2).")
    if re.search(r"/|-(?!\s*1\b)", outline):
        raise InputError(
            f"In the formula {formula!r}, / and - would nest and remove terms. For arithmetic, "
            "write I(a / b) or I(a - b); put a name that holds them in backticks."
        )
    while (shorter := re.sub(r"\(([^()]*)\)", _as_factors, outline)) != outline:
        outline = shorter
    if any(term.count("*") + term.count(":") > _MOST_PRODUCTS for term in outline.split("+")):
        raise InputError(f"The formula {formula!r} crosses too many terms. Use fewer interactions.")


def _as_factors(group: re.Match[str]) -> str:
    """A sum of n terms grows a product as much as log2(n) crossed terms do."""
    return "x" + "*x" * (group[1].count("+").bit_length() + group[1].count("*"))


def check_width(formula: str, width: float) -> None:
    """Refuse a design of too many columns, before it is made."""
    if width > _MOST_COLUMNS:
        raise InputError(
            f"The formula {formula!r} makes {width:,.0f} columns; the limit is {_MOST_COLUMNS}. "
            "Use categories with fewer levels."
        )


def design_matrix(formula: str, lookup: Lookup, used: np.ndarray) -> Design:
    """Evaluate `formula` on the columns that `lookup` gives.

    A category that none of the `used` units has cannot be estimated, and counts as missing.
    """
    terms = [term for term in parse(formula) if str(term) != "1"]
    factors = {factor.expr: factor for term in terms for factor in term.factors}
    data = pd.DataFrame(
        {name: _factor_values(factor, lookup, used) for name, factor in factors.items()},
        index=range(len(used)),
    )
    levels = {name: data[name].nunique() if data[name].dtype == "category" else 1 for name in data}
    width = sum(np.prod([float(levels[f.expr]) for f in term.factors]) for term in terms)
    check_width(formula, float(width))
    # The factors are already values, so the library only looks them up and crosses them.
    looked_up = [
        Term([Factor(factor.expr, eval_method="lookup") for factor in term.factors])
        for term in terms
    ]
    intercept = Term([Factor("1", eval_method="literal")])
    frame = SimpleFormula([intercept, *looked_up]).get_model_matrix(data, na_action="ignore")
    matrix = frame.to_numpy(dtype=float, copy=True)
    for term, columns in frame.model_spec.term_indices.items():
        names = [factor.expr for factor in term.factors if factor.expr in data]
        matrix[np.ix_(data[names].isna().any(axis=1), columns)] = np.nan
    matrix[~np.isfinite(matrix)] = np.nan
    if (empty := np.isnan(matrix).all(axis=0)).any():
        raise InputError(
            f"The formula term {frame.columns[empty][0]} is missing or undefined for every unit. "
            "Check its columns, or take it out of the formula."
        )
    return Design(matrix, tuple(frame.columns))


def _factor_values(factor: Factor, lookup: Lookup, used: np.ndarray) -> np.ndarray | pd.Categorical:
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        values = _plain_column(lookup(factor.expr))
    else:
        values = np.broadcast_to(Expression(factor.expr).values(lookup), len(used))
    if values.dtype == object:
        return pd.Categorical(values).set_categories(pd.Categorical(values[used]).categories)
    return np.where(np.isfinite(values), values, np.nan)


def _plain_column(given: pd.Series) -> np.ndarray:
    """Numbers as numbers and words as categories. Text that looks like numbers could be either."""
    known = given.dropna()
    if given.dtype == "category" or known.empty:
        return labels(given)
    if pd.api.types.infer_dtype(known) not in ("string", "mixed", "mixed-integer"):
        return numeric(given)
    if not mostly_numbers(known):
        return labels(given)
    numeric(given)
    raise InputError(
        f"{given.name!r} holds numbers as text. Write I({given.name}) to use them as numbers, or "
        f"C({given.name}) if they are codes."
    )


def mostly_numbers(text: pd.Series) -> bool:
    """Whether most of these labels read as amounts, and so may not be meant as categories."""
    return bool(text.astype(str).str.fullmatch(r"\W{0,3}\d[\d., ]*\W{0,2}").mean() > 0.5)
