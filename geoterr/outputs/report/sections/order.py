"""What the report and the workbook say, in order."""

from dataclasses import replace

from geoterr.evaluation.stability import stability
from geoterr.evaluation.who_pays import who_pays
from geoterr.indices.index import Index
from geoterr.outputs.common.result_tables import index_of
from geoterr.outputs.report.options import Options
from geoterr.outputs.report.sections import evidence, experience, method
from geoterr.outputs.report.sections.change import change_section
from geoterr.outputs.report.sections.classes import class_section
from geoterr.outputs.report.sections.exhibits import Section
from geoterr.outputs.report.sections.factors import factor_section
from geoterr.outputs.report.sections.plan import homogeneity_section, territory_section
from geoterr.outputs.report.sections.review import impact_section, moves_section
from geoterr.outputs.report.sections.rules import rules_section
from geoterr.outputs.report.sections.settings import settings_section
from geoterr.outputs.report.sections.stability import stability_section
from geoterr.outputs.report.sections.summary import summary_section
from geoterr.rating.impact import Impact
from geoterr.territories.factors.actuals import Actuals
from geoterr.territories.plan import Plan

DEFAULT_TITLE = "Rating territories"


def sections(result: Index | Plan, options: Options | None = None) -> list[Section]:
    """The sections that apply: an index alone has none on territories."""
    index, options = index_of(result), options or Options()
    parts = _on_the_plan(result, options) if isinstance(result, Plan) else []
    parts.append(evidence.data_section(index.study))
    appendix = [method.method_section(index)]
    if len(index.events):
        appendix.append(method.events_section(index))
    appendix.append(evidence.diagnostics_section(index))
    if isinstance(result, Plan):
        appendix.append(homogeneity_section(result))
    if options.comparison is not None:
        appendix.append(evidence.comparison_section(options.comparison))
    appendix.append(settings_section(result, options.settings))
    return [*parts, *(replace(part, in_appendix=True) for part in appendix)]


def _on_the_plan(plan: Plan, options: Options) -> list[Section]:
    checks, actuals = plan.checks, Actuals.of(plan)
    # What may refuse an option comes before the refits, which are slow.
    factors = factor_section(plan, options.base_territory)
    groups = [] if options.who_pays is None else who_pays(plan, options.who_pays, actuals)
    impact = None if options.impact is None else Impact.of(plan, options.impact)
    refits = stability(plan) if options.stability else None
    hot_spots = experience.hot_spot_section(plan, actuals)
    parts = [
        summary_section(plan, checks, options.comparison, refits, impact),
        territory_section(plan),
        factors,
        rules_section(plan, checks),
        moves_section(plan),
        change_section(plan, plan.revision) if plan.revision else None,
        impact_section(plan, impact) if impact else None,
        experience.actuals_section(plan, actuals),
        hot_spots,
        stability_section(plan, refits) if refits else None,
        experience.who_pays_section(plan, groups) if groups else None,
        class_section(plan),
    ]
    return [part for part in parts if part]
