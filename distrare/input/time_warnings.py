"""Sentences on signs that a job's times are not what its author meant, or are too few."""

from collections.abc import Iterator

from distrare.input.measured import Measured
from distrare.model.distributions import Distribution, Empirical
from distrare.model.job import Job
from distrare.model.network import Network
from distrare.model.units import Unit, time_words
from distrare.model.words import listed, printable, shown
from distrare.theory.longest_times import dependences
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
    for name, few, log10_factor in dependences(job):
        law = network.nodes[network.names.index(name)].service
        if log10_factor >= _LOG10_TELLING and isinstance(law, Empirical):
            factor = f"roughly {float(f'{10 ** min(log10_factor, 6):.1g}'):,.0f} times"
            longest, them = (f"{few} longest", "them") if few > 1 else ("longest", "it")
            yield (
                f"The answer hangs on the {longest} of the {len(law.samples):,} measured service times of "
                f"node {shown(name)}: without {them} the event would be "
                f"{factor if log10_factor < 6 else 'vastly'} rarer. No time over "
                f"{time_words(law.support[1], job.time_unit)} is ever drawn, and the error bar leaves this "
                "out; measure for longer, or compare with a law from distrare fit."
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
    return f"{hint} {fix}{', or give the measured times a unit' * isinstance(node.service, Empirical)}."
