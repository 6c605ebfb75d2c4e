"""Sentences on signs that a job's times are not what its author meant, or are too few."""

from collections.abc import Iterator

from distrare.input.measured import Measured
from distrare.model.distributions import Distribution, Histogram
from distrare.model.job import Job
from distrare.model.network import Network
from distrare.model.units import Unit, time_words
from distrare.model.words import listed, printable, shown
from distrare.theory.longest_times import dependences, few_of, last_known
from distrare.theory.traffic import most_loads

_ODD_LOAD = 10
_SLIPS = {
    60: "seconds were taken for minutes",
    1000: "milliseconds were taken for seconds",
    3600: "seconds were taken for hours",
    10**6: "microseconds were taken for seconds",
    10**9: "nanoseconds were taken for seconds",
}
_LOG10_TELLING = 0.3
"""A factor of 2."""


def time_warnings(job: Job) -> Iterator[str]:
    network = job.network
    laws = [law for node in network.nodes for law in node.laws.values()]
    for source in dict.fromkeys(law.origin.source for law in laws):
        if source:
            yield from (f"In {printable(source.file)}, {clause}." for clause in source.warnings)
    if len(units := dict.fromkeys(filter(None, map(standing_unit, laws)))) > 1:
        yield (
            f"The measured times are in {listed(units)}, and the job names no unit, so they are taken as "
            'they stand; add a time_unit, such as "s", to have them converted.'
        )
    loads = most_loads(network)
    if hint := unit_hint(network, int(loads.argmax()), float(loads.max())):
        yield f"Node {shown(network.names[loads.argmax()])} is overloaded. {hint}"
    yield from _tail_warnings(job)


def _tail_warnings(job: Job) -> Iterator[str]:
    factors = {name: factor for name, factor in dependences(job) if factor >= _LOG10_TELLING}
    for node, watched in zip(job.network.nodes, job.watched, strict=True):
        law, last = node.service, last_known(node.service)
        # A delay beyond all that was measured hangs on the guess in any network.
        late = watched and job.question.follows_customers and job.event.part != "wait"
        if node.name not in factors and not (late and last and last < (job.event.time or 0) < law.support[1]):
            continue
        times = 10 ** min(factors.get(node.name, 0.0), 6)
        rarer = "vastly" if times == 1e6 else f"roughly {float(f'{times:.1g}'):,.0f} times"
        rarer = f"would be {rarer} rarer" if node.name in factors else "could be far rarer"
        whose, end = f"node {shown(node.name)}", time_words(last or law.support[1], job.time_unit)
        if isinstance(law, Histogram):
            yield (
                f"The answer hangs on the top bucket of the service times of {whose}, which hides how long "
                f"the {100 * law.top[1]:.2g}% over {end} are: if none were longer, the event {rarer}. The "
                "error bar leaves this out; measure with more buckets up there."
            )
        elif last:
            yield (
                f"The answer hangs on the fitted tail of the service times of {whose}, of which none over "
                f"{end} was measured: without such times the event {rarer}. The error bar leaves this out; "
                "measure for longer, or compare with another tail."
            )
        else:
            few = few_of(count := law.measured_count or 0)
            longest, them = (f"{few} longest", "them") if few > 1 else ("longest", "it")
            yield (
                f"The answer hangs on the {longest} of the {count:,} measured service times of {whose}: "
                f"without {them} the event {rarer}. No time over {end} is ever drawn, and the error bar "
                "leaves this out; measure for longer, or compare with a law from distrare fit."
            )


def standing_unit(law: Distribution) -> Unit | None:
    """The unit of measured times that a job without one takes as they stand."""
    times = (law.origin.written or {}).get("samples")
    return times.unit if isinstance(times, Measured) else None


def unit_hint(network: Network, index: int, load: float) -> str | None:
    """If the load of that node is so high that a slip in the units is the likeliest cause."""
    if not load >= _ODD_LOAD:
        return None
    node, unit = network.nodes[index], network.time_unit
    mean = 1 / network.service_rates[index] if node.calls else node.service.mean_time
    hint = (
        f"A load of {load:.4g} suggests a slip in the units: on average a customer comes every "
        f"{time_words(mean / load / node.servers, unit)}, and a service takes "
        f"{time_words(mean, unit or standing_unit(node.service))}."
    )
    if factor := next((factor for factor in _SLIPS if load < factor), None):
        hint += f" If {_SLIPS[factor]}, the true load is {load / factor:.3g}."
    fix = 'Write the units out, as in "250 ms" and "4/s"'
    return f"{hint} {fix}{', or give the measured times a unit' * bool(node.service.measured_count)}."
