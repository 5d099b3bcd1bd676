"""Next period's relative rate, from a panel of past ones.

A unit's rate in a period is its lasting level, times the drift so far, times that period's
weather, plus any event, plus chance. Level, drift and weather each have a part that adjoining
units share and a part of the unit's own. The modules are the steps, in order:

- `panel`: the experience by unit and period, relative to each period's overall rate.
- `events`: sudden jumps are taken out, as far as they are likely to be events.
- `movement`: differences between periods give the size of weather and chance, and the drift.
- `level`: the mean over periods, less what weather and chance explain, is what lasts.
- `weighing`: periods that are left out say how much of that level to believe.
- `loading`: the events' cost goes back over the places that are prone to them.

`components` estimates the variances for both `movement` and `level`, on a sample of `tiles` if the
map is very large. Claim counts and claim costs go through the same steps, and differ only in how
chance grows with the mean.
"""

__all__ = ["components", "events", "level", "loading", "movement", "panel", "tiles", "weighing"]
