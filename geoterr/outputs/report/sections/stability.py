"""The report's section on the plan's refits: how well they predict, and how far they differ."""

import numpy as np

from geoterr.evaluation.stability import LARGE, SMALL, Stability
from geoterr.outputs.report.sections.exhibits import Exhibit, Section, format_cell, with_total
from geoterr.outputs.report.sections.words import share_in_words
from geoterr.territories.plan import Plan


def held_out_in_words(refits: Stability) -> str:
    part = "each period" if refits.by_period else "each of several random shares of the claims"
    what = "claim rate" if refits.score.loss_deviance is None else "cost"
    sentences = [f"The plan was made again without {part}, and tested on what was left out."]
    if refits.uncapped:
        sentences = [
            "The revised rates cannot be tested on claims left out, because they follow the plan "
            "in force, which may have seen those claims. The indicated plan can: it was made again "
            f"without {part}, and tested on what was left out."
        ]
    if np.isfinite(refits.lift):
        sentences.append(
            f"The fifth of the book that it rated highest had {refits.lift:.2f} times the {what} "
            f"of the lowest fifth, and was charged {refits.charged_lift:.2f} times as much."
        )
    if refits.score.beyond_noise:
        verdict = "better" if refits.score.gain > 0 else "worse"
        sentences.append(f"It predicted {verdict} than a flat rate, by more than chance.")
    else:
        sentences.append("Its predictions cannot be told from a flat rate's beyond chance.")
    if refits.kept_borders:
        sentences.append("Its borders were kept as they are, which may flatter these figures.")
    return " ".join(sentences)


def stability_section(plan: Plan, refits: Stability) -> Section:
    table, score = refits.table, refits.score
    mean, part = table.mean(), "one period" if refits.by_period else "a share of the claims"
    moves = (
        f"With {part} left out, on average the rate moves by more than {SMALL:.0%} for "
        f"{share_in_words(mean['over_small'])} of the exposure, and the mean move is "
        f"{share_in_words(mean['mean_change'])}. "
    )
    if refits.kept_borders:
        moves += "The borders could not be drawn again, so their stability is not tested."
    else:
        moves += f"Of the exposure, {share_in_words(mean['moved'])} falls in another territory."
    if plan.index.study.has_losses and not refits.by_period:
        moves += " These are measured from the plan that all the claim counts give, without losses."
    if refits.uncapped:
        moves += " All these figures are for the indicated plan, with no tie to the plan in force."
    effect = "raises" if score.gain < 0 else "lowers"
    scores = (
        f"The slope of actual on charged is {format_cell(score.slope, 'hundredths')}: at 1 the "
        "differences charged are borne out in full, and below 1 they are too wide. The plan "
        f"{effect} a flat rate's held-out deviance by {abs(score.gain):.1%}, with a "
        f"standard error of {score.gain_error:.1%}. Some deviance is chance, which no plan can "
        "remove, and in small units most of it is."
    )
    if refits.kept_borders:
        table, mean = table.drop(columns="moved"), mean.drop("moved")
    exhibit = Exhibit.of(
        "Stability",
        "How far the plan moves when claims are left out",
        "Shares are of exposure. Territories are paired by overlap, whatever their numbers, and "
        "each coverage's total premium is held level.",
        with_total(table.reset_index(), {"left_out": "Mean", **mean.drop("territories")}),
        {
            "left_out": ("Left out", "text"),
            "territories": ("Territories", "whole"),
            "moved": ("In another territory", "percent"),
            "over_small": (f"Rate moves over {SMALL:.0%}", "percent"),
            "over_large": (f"Rate moves over {LARGE:.0%}", "percent"),
            "mean_change": ("Mean move", "percent"),
        },
        ends_in_total=True,
    )
    opening = f"The method was fitted again and the plan's steps repeated. {refits.description}"
    title = "Stability and held-out results"
    return Section("stability", title, [opening, moves, scores], [exhibit], refits.notes)
