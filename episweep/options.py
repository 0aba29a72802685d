"""Every option of every call and command, each declared once.

An option is a key of a TypedDict. Its annotation gives the type of the keyword and describes the
flag, and its name is also the key in a study file. So a key that is added to a group below reaches
the signature, `help()`, `--help` and the study files of everything that takes that group. None
stands for an option that is not given. This module must stay quick to import, for `--help`.
"""

import functools
import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Annotated, ParamSpec, Protocol, TypedDict, TypeVar, cast, get_type_hints


class Kind(Enum):
    """How an option is written on the command line and in a study file."""

    text = auto()
    number = auto()
    switch = auto()
    # In a study file, it starts from that file's folder.
    path = auto()
    repeated = auto()
    # Repeated NAME=VALUE.
    pairs = auto()
    # The same, where a name may stand alone.
    names_or_pairs = auto()


@dataclass(frozen=True)
class Flag:
    kind: Kind
    metavar: str | None
    help: str
    default: str = ""
    short: str = ""

    @property
    def description(self) -> str:
        return f"{self.help}  [default: {self.default}]" if self.default else self.help


def switch(help: str) -> Flag:
    return Flag(Kind.switch, None, help)


def output(help: str) -> Flag:
    return Flag(Kind.path, "PATH", help, short="-o")


class DataFrame(Protocol):
    """A table such as pandas's."""

    @property
    def columns(self) -> Iterable[object]: ...


class DaskCluster(Protocol):
    @property
    def scheduler_address(self) -> str: ...


class DaskClient(Protocol):
    def nthreads(self) -> object: ...


PathName = str | os.PathLike[str]
Names = str | Sequence[str]
# For each name: a number, a list or an array of numbers, or text such as "0.1:1:50".
ByName = Mapping[str, object]
Times = str | float | Iterable[float]
Change = str | float | Sequence[str | float]


# The groups that several calls share.


class Varying(TypedDict, total=False):
    vary: Annotated[
        ByName | None,
        Flag(
            Kind.names_or_pairs,
            "NAME=RANGE",
            "An axis (0.05:1:100, 1e-3:1:50:log, 0.1,0.2) or a distribution.",
        ),
    ]


class Fixing(TypedDict, total=False):
    set: Annotated[
        ByName | None,
        Flag(
            Kind.pairs,
            "NAME=VALUE",
            "Fix a parameter or initial_X: to a number, or as beta_v=2*beta.",
        ),
    ]


class Sampling(TypedDict, total=False):
    samples: Annotated[int | None, Flag(Kind.number, "N", "Draw N samples from the distributions.")]
    design: Annotated[str | None, Flag(Kind.text, "NAME", "sobol, lhs or random.", "sobol")]
    seed: Annotated[int | None, Flag(Kind.number, "S", "Seed of the samples.", "0")]


class Solving(TypedDict, total=False):
    via: Annotated[
        str | None,
        Flag(Kind.text, "PARAMETER", "Solve for this parameter, so that R0 can be varied or set."),
    ]


class Ranging(TypedDict, total=False):
    ranges: Annotated[
        PathName | DataFrame | None,
        Flag(Kind.path, "TABLE", "Read ranges from rows of name, min and max, or name and range."),
    ]


class SpaceKeywords(Fixing, Solving, Sampling, total=False):
    points: Annotated[
        PathName | DataFrame | ByName | None,
        Flag(Kind.path, "TABLE", "Read the points from a CSV, TSV or xlsx table."),
    ]


class SpaceOptions(Varying, SpaceKeywords):
    """The arguments of `build_space`."""


class Ending(TypedDict, total=False):
    until: Annotated[float | None, Flag(Kind.number, "T", "Run to this time, not to the long run.")]


class Stepping(TypedDict, total=False):
    solver: Annotated[str | None, Flag(Kind.text, "NAME", "auto, rk4, dp5 or vern7.", "auto")]
    step: Annotated[float | None, Flag(Kind.number, "H", "Take fixed steps of this length.")]
    rtol: Annotated[
        float | None,
        Flag(Kind.number, "R", "Relative tolerance of a step.", "0.01 with --step, else 1e-6"),
    ]
    max_steps: Annotated[int | None, Flag(Kind.number, "N", "Work budget of a point.", "3e6")]


class SolverOptions(Ending, Stepping):
    """The arguments of `Settings.checked`."""


class Infection(TypedDict, total=False):
    infected: Annotated[
        Names | None, Flag(Kind.text, "NAMES", "The infected compartments, as E,I.")
    ]


class Scheduling(TypedDict, total=False):
    workers: Annotated[int | None, Flag(Kind.number, "N", "Threads to use.", "all cores")]
    scheduler: Annotated[
        str | DaskCluster | DaskClient | None,
        Flag(Kind.text, "ADDRESS", "Run on this Dask cluster."),
    ]


class Replacing(TypedDict, total=False):
    overwrite: Annotated[bool | None, switch("Replace an existing output.")]


class Running(Infection, Scheduling, Replacing):
    """What every call takes that runs a model."""


class Storing(TypedDict, total=False):
    out: Annotated[
        PathName | None,
        output("Store the cube here: a folder or an fsspec URL. The same command resumes it."),
    ]


class Styling(TypedDict, total=False):
    log: Annotated[
        Names | None, Flag(Kind.repeated, "SCALES", "Make these logarithmic: any of x,y,color.")
    ]
    size: Annotated[
        str | tuple[float, float] | None,
        Flag(Kind.text, "SIZE", "The figure's size, as 85x60mm, or its width, as 85mm."),
    ]


class _Plot(TypedDict, total=False):
    plot: Annotated[PathName | None, Flag(Kind.path, "FILE", "Draw a figure: .png, .pdf or .svg.")]


class Drawing(_Plot, Styling):
    pass


class Choosing(TypedDict, total=False):
    kind: Annotated[
        str | None,
        Flag(
            Kind.text, "NAME", "The kind of figure: contour, bars, orbit or phase.", "by the data"
        ),
    ]


class Slicing(TypedDict, total=False):
    at: Annotated[
        ByName | None, Flag(Kind.pairs, "NAME=VALUE", "Draw the slice nearest to this value.")
    ]


class Viewing(Slicing, total=False):
    of: Annotated[Names | None, Flag(Kind.text, "OUTPUT", "The output to draw.", "outcome")]


class Printing(TypedDict, total=False):
    """For commands only."""

    json: Annotated[bool | None, switch("Print the summary as one JSON object.")]


# For each call: what only it takes, its keyword-only options, and all its options. `--help` lists
# them in the order of the bases.


class _Sweep(TypedDict, total=False):
    keep: Annotated[
        Names | None,
        Flag(Kind.repeated, "OUTPUTS", "More outputs, such as peak_I,total_incidence,period."),
    ]
    without: Annotated[Names | None, Flag(Kind.text, "R0", "Leave R0 out, and do not pay for it.")]
    starts: Annotated[int | None, Flag(Kind.number, "N", "Run each point from N starts.")]
    dry_run: Annotated[bool | None, switch("Estimate the cost, and run nothing.")]


class SweepKeywords(
    SpaceKeywords, Ranging, Storing, Drawing, Viewing, Choosing, _Sweep, SolverOptions, Running
):
    pass


class SweepOptions(Varying, SweepKeywords, Printing):
    pass


class _Simulate(TypedDict, total=False):
    times: Annotated[
        Times | None, Flag(Kind.text, "RANGE", "The times to report, such as 0:100:21.")
    ]
    out: Annotated[
        PathName | None,
        output("Write a figure (.png, .pdf, .svg), a table (.csv, .nc) or a cube (.zarr)."),
    ]
    keep: Annotated[
        Names | None,
        Flag(
            Kind.repeated,
            "COURSES",
            "More courses: [let] names, infected, total_X, interval_X, Rt, or NAME=FORMULA.",
        ),
    ]
    of: Annotated[
        Names | None, Flag(Kind.text, "NAMES", "The courses to draw, as E,I or Rt.", "all")
    ]


class SimulateKeywords(
    _Simulate, Slicing, Choosing, Styling, SpaceOptions, Ranging, Stepping, Running
):
    pass


class SimulateOptions(Ending, SimulateKeywords, Printing):
    pass


class _Along(TypedDict, total=False):
    along: Annotated[
        ByName | str | None,
        Flag(Kind.names_or_pairs, "NAME=FROM:TO", "The parameter in which to find the boundaries."),
    ]


class _Boundary(TypedDict, total=False):
    strain: Annotated[
        str | None,
        Flag(Kind.text, "NAME", "Follow the strain that holds this compartment, against the rest."),
    ]
    branches: Annotated[
        PathName | None, Flag(Kind.path, "FILE", "Write the diagram's branches: .csv or .nc.")
    ]
    against: Annotated[
        str | None, Flag(Kind.text, "R0", "Draw the diagram against R0, not the parameter.")
    ]


class BoundaryKeywords(
    SpaceKeywords, Ranging, Storing, Drawing, Viewing, Choosing, _Boundary, Running
):
    pass


class BoundaryOptions(_Along, Varying, BoundaryKeywords, Printing):
    pass


class _Ranked(TypedDict, total=False):
    of: Annotated[
        Names | None, Flag(Kind.repeated, "OUTPUTS", "Such as final_I,peak_I or outcome.", "R0")
    ]


class _Sensitivity(TypedDict, total=False):
    method: Annotated[
        str | None,
        Flag(
            Kind.text,
            "NAME",
            "elasticity, sobol, prcc or morris.",
            "sobol with ranges, else elasticity",
        ),
    ]
    vary: Annotated[
        ByName | Names | None,
        Flag(
            Kind.names_or_pairs,
            "NAME=RANGE",
            "A distribution, such as 0.1:1 or lognormal(0, 1). For elasticity, just names.",
        ),
    ]
    change: Annotated[
        Change | None, Flag(Kind.repeated, "PERCENT", "Change each parameter in turn, as by -50%.")
    ]
    times: Annotated[
        Times | None, Flag(Kind.text, "RANGE", "Give the indices at these times, as 0:100:51.")
    ]


class SensitivityKeywords(
    _Sensitivity, Ranging, Fixing, Solving, Sampling, Storing, Drawing, SolverOptions, Running
):
    pass


class SensitivityOptions(_Ranked, SensitivityKeywords, Printing):
    pass


class Lyapunov(TypedDict, total=False):
    lyapunov: Annotated[
        str | None, Flag(Kind.text, "V", "A function of the state that is never to rise.")
    ]
    where: Annotated[
        Names | None, Flag(Kind.repeated, "CONDITION", "The states and points at which to test V.")
    ]


class Claims(TypedDict, total=False):
    threshold: Annotated[
        str | None, Flag(Kind.text, "CONDITION", "When the infection persists.", "R0 > 1")
    ]
    equilibrium: Annotated[
        Names | Mapping[str, str] | None,
        Flag(Kind.repeated, "EQUATION", 'The endemic equilibrium, as "I = formula".'),
    ]


class _Check(TypedDict, total=False):
    tolerance: Annotated[
        float | None,
        Flag(Kind.number, "R", "The relative error allowed.", "10 times rtol, at least 1e-6"),
    ]


class CheckKeywords(Lyapunov, _Check, Drawing, Viewing, Replacing):
    pass


class CheckOptions(Claims, CheckKeywords, Printing):
    pass


class PlotKeywords(Viewing, Choosing, _Boundary, Styling, Replacing, total=False):
    out: Annotated[
        PathName | None, output("Write a figure (.png, .pdf, .svg) or an interactive page (.html).")
    ]


class ShowKeywords(Fixing, Infection, Replacing, total=False):
    diagram: Annotated[
        PathName | None, Flag(Kind.path, "FILE", "Draw the flow diagram: .svg, .pdf, .png or .dot.")
    ]


class ShowOptions(ShowKeywords, Printing):
    pass


def flags_of(group: type) -> dict[str, Flag]:
    """The flag of each option in a group."""
    hints = get_type_hints(group, include_extras=True)
    return {name: hint.__metadata__[0] for name, hint in hints.items()}


# One study file can serve several commands. Each takes its own keys.
STUDY_FLAGS = {
    name: flag
    for group in (SweepOptions, SimulateOptions, BoundaryOptions, SensitivityOptions, CheckOptions)
    for name, flag in flags_of(group).items()
}

Group = TypeVar("Group", bound=Mapping[str, object])
Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def picked(options: Mapping[str, object], group: type[Group]) -> Group:
    """The options that belong to one group."""
    return cast(Group, {name: options[name] for name in group.__annotations__})


def spelled_out(call: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Make `**keywords: Unpack[Group]` act and show as that group's keywords, each None by default.

    The call then receives every key of the group, and no other.
    """
    declared = inspect.signature(call)
    *leading, rest = declared.parameters.values()
    hints = get_type_hints(rest.annotation.__args__[0])
    keywords = [
        inspect.Parameter(name, rest.KEYWORD_ONLY, default=None, annotation=hint)
        for name, hint in hints.items()
    ]
    known = {parameter.name for parameter in (*leading, *keywords)}

    @functools.wraps(call)
    def checked(*given: Arguments.args, **named: Arguments.kwargs) -> Returned:
        if unknown := [name for name in named if name not in known]:
            raise TypeError(f"{call.__name__}() got an unexpected keyword argument {unknown[0]!r}")
        named.update({name: None for name in hints if name not in named})
        return call(*given, **named)

    vars(checked)["__signature__"] = declared.replace(parameters=[*leading, *keywords])
    return checked
