"""What the splitting driver reads of each walker, for all lanes at once.

A *walker* is a path with a weight, and the driver *checks* it every few steps. It then reads the
walker's *features*, which are these rows: the state and the filter, some past states, the *faces*
(the smooth formulas whose least is the margin of the safe set), and squared distances from wells.

From them it finds the metastable set that the walker is in, and whether it has just *regenerated*:
it has been in one set for long enough to forget how it came, and has now crossed that set's median.
`splitting.metastable` says why paths are cut at such moments, and `restart_layout` names the rows.
"""

from collections.abc import Callable
from typing import Any

from delaywell.formulas.evaluation import Formula
from delaywell.montecarlo.kernel import layout as at
from delaywell.montecarlo.kernel import restart_layout as my
from delaywell.montecarlo.kernel.random import load, splat
from delaywell.montecarlo.kernel.spec import KernelSpec
from delaywell.native.compiler import inlined
from delaywell.native.lanes import Lanes, Pointer, call, fma, offset, store, where


def face_kernel(spec: KernelSpec, faces: tuple[Formula, ...]) -> Callable[..., Any]:
    """Generate the kernel that writes the value of each face to a row of `out`."""
    from delaywell.montecarlo.kernel.stepper import coordinate_of, function_of, loading
    from delaywell.montecarlo.kernel.terms import SymbolicTerms
    from delaywell.native.printer import Printer

    terms = SymbolicTerms(spec)
    body = [*terms.preamble(), *loading(terms.x)]
    for row, face in enumerate(faces):
        value = coordinate_of(SymbolicTerms(spec._replace(coordinate=face)))
        body.append(f"store(out, {row}, splat({Printer(terms.x)(value)}))")
    return function_of("faces", "reals, constants, out", body)


@inlined
def _squared_distance(reals: Pointer, size: int, ellipsoid: Pointer) -> Lanes:
    """|W (x - c)|², where `ellipsoid` holds c, the lower triangular W, and two bounds."""
    square = splat(0.0)
    for row in range(size):
        weights, component = offset(ellipsoid, size * (row + 1)), splat(0.0)
        for i in range(row + 1):
            component = fma(load(reals, at.STATE + i) - ellipsoid[i], weights[i], component)
        square = fma(component, component, square)
    return square


@inlined
def write_features(
    settings: Pointer,
    reals: Pointer,
    integers: Pointer,
    history: Pointer,
    constants: Pointer,
    ellipsoids: Pointer,
    features: Pointer,
) -> None:
    size, count = settings[my.STATES], settings[my.VARIABLES]
    for index in range(count):
        store(features, index, load(reals, at.STATE + index))
    for index in range(settings[my.TAP_COUNT]):
        row = integers[at.SLOT] * size + settings[my.TAPS + index]
        row -= settings[my.RING_ROWS] * (row >= settings[my.RING_ROWS])
        store(features, count + index, load(history, row))
    count += settings[my.TAP_COUNT]
    if settings[my.FACES]:
        call(settings[my.FACE_KERNEL], (reals, constants, offset(features, count * at.LANES)))
    for index in range(settings[my.DISTANCES]):
        ellipsoid = offset(ellipsoids, index * (size * (size + 1) + 2))
        store(
            features, count + settings[my.FACES] + index, _squared_distance(reals, size, ellipsoid)
        )


@inlined
def settle(settings: Pointer, sets: Pointer, marks: Pointer, scratch: Pointer) -> None:
    """Update each walker's set, and mark those that regenerate.

    A walker is in the set whose bulk, the middle half of its density, it last touched, until it
    leaves that set's basin. Whether it is at home must also agree with the set's label.
    """
    old, label = load(marks, my.SET), load(scratch, my.IS_HOME)
    found, side, wait = splat(-1.0), splat(0.0), splat(0.0)
    for number in range(settings[my.SETS]):
        row = offset(sets, number * my.SET_COLUMNS)
        value = load(scratch, my.FEATURE_ROWS + int(row[my.FEATURE]))
        touches = (value >= row[my.BULK_LOWER]) & (value <= row[my.BULK_UPPER])
        stays = (abs(old - number) < 0.5) & (found < 0.0)
        stays = stays & (value > row[my.BASIN_LOWER]) & (value < row[my.BASIN_UPPER])
        # The sum is 1 only for a walker at home in an AWAY set, or the reverse.
        here = (touches | stays) & (abs(label + row[my.LABEL] - 1.0) > 0.5)
        found, wait = where(here, float(number), found), where(here, row[my.SETTLING], wait)
        side = where(here, where(value > row[my.MEDIAN], 1.0, -1.0), side)
    age = load(marks, my.AGE)
    settled_from = where(abs(found - old) < 0.5, load(marks, my.SETTLED_FROM), age + wait)
    crossed = side * load(marks, my.SIDE) < 0.0
    store(scratch, my.REGENERATES, where(crossed & (age >= settled_from), 1.0, 0.0))
    store(marks, my.SET, found)
    store(marks, my.SIDE, side)
    store(marks, my.SETTLED_FROM, settled_from)
