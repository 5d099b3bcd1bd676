"""What the user asked of the class model: its terms and the columns that they name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from formulaic.parser.types import Factor

from geoterr.errors import InputError
from geoterr.models.expressions import Expression
from geoterr.models.formula import parse

Term = tuple[Expression, ...]

_WITH_TEXT = re.compile(r"""(`[^`]*`|\w+)\s*[=!]=\s*["']""")


@dataclass(frozen=True, eq=False)
class ClassSettings:
    """One part's class model. With `listed`, each term is a column whose shape is left open."""

    text: str
    terms: tuple[Term, ...]
    listed: bool
    estimator: Any = None

    @property
    def columns(self) -> list[str]:
        names = (name for term in self.terms for factor in term for name in factor.columns())
        return list(dict.fromkeys(names))

    @property
    def categories(self) -> set[str]:
        """The columns written as ``C(column)``, or compared with text."""
        factors = [factor for term in self.terms for factor in term]
        compared = (found for factor in factors for found in _WITH_TEXT.findall(factor.text))
        written = (factor.columns()[0] for factor in factors if factor.is_category)
        return {*written, *(name.strip("`") for name in compared)}

    def describe(self) -> str:
        if not self.terms:
            return "no classes"
        if self.estimator is not None:
            return f"{type(self.estimator).__name__} on {self.text}"
        return f"a log-link GLM of {self.text}"


def class_settings(classes: str | Sequence[str], estimator: Any, argument: str) -> ClassSettings:
    """Check a formula or a list of columns, before any data is read."""
    if isinstance(classes, str):
        terms = _formula_terms(classes)
        if estimator is not None and terms:
            raise InputError(
                f"An estimator finds its own curves and interactions, so give {argument} as a "
                f"list of columns, such as ['age', 'fuel'], and not the formula {classes!r}."
            )
        return ClassSettings(classes, terms, listed=False)
    names = list(classes) if hasattr(classes, "__iter__") and not hasattr(classes, "keys") else [0]
    if not all(isinstance(name, str) and name.strip() for name in names):
        raise InputError(
            f"{argument} is a formula such as 'spline(age) + fuel', or a list of columns, not "
            f"{classes!r:.60}."
        )
    written = list(dict.fromkeys(map(str, names)))
    terms = tuple((Expression(t) if t.startswith("C(") else column(t),) for t in written)
    return ClassSettings(", ".join(written), terms, True, estimator if terms else None)


def column(name: str, *, spline: bool = False) -> Expression:
    """A column as it stands, or as a curve."""
    return Expression(f"spline(`{name}`)" if spline else f"`{name}`", splines=True)


def _formula_terms(formula: str) -> tuple[Term, ...]:
    """Main effects first, so that an interaction gives way to them where the two overlap."""
    terms = []
    for parsed in parse(formula):
        if str(parsed) == "1":
            continue
        term = tuple(
            column(factor.expr)
            if factor.eval_method is Factor.EvalMethod.LOOKUP
            else Expression(factor.expr, splines=True)
            for factor in parsed.factors
        )
        if not all(factor.columns() for factor in term):
            raise InputError(f"The formula term {parsed} names no column. Take it out.")
        if sum(factor.is_spline for factor in term) > 1:
            raise InputError(
                f"The formula term {parsed} crosses two splines. Cross one spline with a category "
                "or a number, or use an estimator."
            )
        terms.append(term)
    return tuple(sorted(terms, key=len))


def term_name(term: Term) -> str:
    return ":".join(factor.text.replace("`", "") for factor in term)
