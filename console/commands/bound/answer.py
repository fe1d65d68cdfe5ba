"""What `coopreg bound` works out and prints."""

import json
import math
from dataclasses import dataclass
from typing import Any

from coopreg.agents.settings.schema import parse_duration
from coopreg.design import coupling
from coopreg.runtime.errors import BadInput

MOST_HOPS = 10_000  # the sampled certificate takes a step per hop


@dataclass(frozen=True)
class Question:
    followers: int
    eps1: float
    eps2: float
    growth: float
    depth: int | None
    rate: float | None
    delay: str | None
    mu: float | None

    @property
    def hops(self) -> int:
        return self.followers if self.depth is None else min(self.depth, self.followers)


def print_bounds(question: Question, as_json: bool) -> None:
    _check(question)
    answer = _thresholds(question)
    if question.rate is not None:
        answer["sampled"] = _sampled(question, question.rate)
    if as_json:
        print(json.dumps(_without_infinities(answer), allow_nan=False))
    else:
        print("\n".join(_describe(question, answer)))


def _check(question: Question) -> None:
    coupling.check_graph_bounds(question.followers, question.eps1, question.eps2)
    if not math.isfinite(question.growth):
        raise BadInput(f"--growth is {question.growth}. Give max Re eig(S), a finite number.")
    for name, value in (("--depth", question.depth), ("--rate", question.rate), ("--mu", question.mu)):
        if value is not None and not 0 < value < math.inf:
            raise BadInput(f"{name} is {value}. Give a positive number.")
    if question.rate is None and (question.delay is not None or question.mu is not None):
        raise BadInput("--delay and --mu are for the sampled certificate. Give --rate too.")
    if question.rate is not None and question.hops > MOST_HOPS:
        raise BadInput(f"the sampled certificate covers up to {MOST_HOPS} hops. Give a smaller --depth.")


def _thresholds(question: Question) -> dict[str, Any]:
    N, hops, eps1, eps2 = question.followers, question.hops, question.eps1, question.eps2
    paper, tight = coupling.paper_bound(N, eps1, eps2), coupling.tight_bound(hops, eps1, eps2)
    # The logarithms stay finite long after the thresholds have overflowed.
    log_ratio = math.log10(eps2) - math.log10(eps1)
    log_paper = math.log10(eps1) - math.log10(N) - (N - 1) * (log_ratio + math.log10(2))
    log_tight = math.log10(tight) if tight else math.log10(eps2 - eps1 or eps1) - hops * log_ratio
    answer: dict[str, Any] = {}
    for suffix, bound, logarithm in (("_paper", paper, log_paper), ("", tight, log_tight)):
        grows = question.growth > 0
        answer[f"mu{suffix}"] = (question.growth / bound if bound else math.inf) if grows else 0.0
        answer[f"log10_mu{suffix}"] = math.log10(question.growth) - logarithm if grows else None
        answer[f"eigenvalue{suffix}"] = bound
    return answer


def _sampled(question: Question, rate: float) -> dict[str, Any]:
    period = 1 / rate
    # A neighbour's newest message left up to a period before the link's delay began.
    age = parse_duration(question.delay or 0, "--delay") + period
    mu = question.mu or min(100 * rate / question.eps1, 1e300)
    graph = (question.hops, question.eps1, question.eps2)
    certified = coupling.certified_rate(*graph, mu, period, age)
    return {
        "mu": mu,
        "rate": certified,
        "certified": certified > question.growth or question.growth <= 0,
        "bearable_delay": max(coupling.bearable_delay(*graph, mu, period, question.growth) - period, 0.0),
    }


def _without_infinities(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_infinities(item) for key, item in value.items()}
    return None if value == math.inf else value


def _describe(question: Question, answer: dict[str, Any]) -> list[str]:
    lines = []
    for suffix, source in (("", "the tight bound"), ("_paper", "Theorem 3 of the paper")):
        mu, bound = answer[f"mu{suffix}"], answer[f"eigenvalue{suffix}"]
        shown = f"{mu:.8g}" if mu < math.inf else f"10^{answer[f'log10_mu{suffix}']:.1f}"
        lines.append(f"mu > {shown:<14} by {source}" + (f": min Re eig(H) >= {bound:.4g}" if bound else ""))
    if question.growth <= 0:
        lines.append("This leader does not grow, so any positive mu converges. A larger one is faster.")
    if sampled := answer.get("sampled"):
        delay = sampled["bearable_delay"]
        bears = "any delay" if delay == math.inf else f"a delay of up to {delay * 1e3:.4g} ms"
        lines += [
            f"At {question.rate:g} Hz with {f'mu = {question.mu:g}' if question.mu else 'an unlimited mu'}, "
            f"the observers agree at {sampled['rate']:.4g}/s or faster on every such graph.",
            f"The fleet is certified for {bears}." if delay else "No delay is certified.",
        ]
        if not sampled["certified"]:
            lines.append(
                f"That rate does not exceed the growth of {question.growth:g}/s. The proof is cautious, "
                "so the fleet may still converge. To be sure, raise the rate or mu, or cut the delay."
            )
    return lines
