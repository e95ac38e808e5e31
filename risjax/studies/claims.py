"""The paper's claims beside what one run measured."""

from typing import NamedTuple

import numpy as np

from risjax.studies.paper import SNR_DB, Measurements

_CLOSE = 0.95  # the paper gives no number for "very close"; we take this share
_MUCH = 1.2  # nor for "significantly"


class Claim(NamedTuple):
    paper: str
    measured: str
    holds: bool


def judge_claims(results: Measurements) -> list[Claim]:
    """Ranges span the numbers of panels and obstacles, and both kinds. Rates are at 10 dB."""

    def coverage(method: str, against: str, *only: tuple[str, int]) -> np.ndarray:
        chosen = [results.coverage[key] for key in only or results.coverage]
        return np.array([curves[method].mean / curves[against].mean for curves in chosen])

    def rate(curve: tuple[str, str], against: tuple[str, str]) -> np.ndarray:
        ratios = [curves[curve].mean / curves[against].mean for curves in results.rates.values()]
        return np.array(ratios)[:, SNR_DB.index(10)]

    def close(paper: str, ratio: np.ndarray) -> Claim:
        return Claim(paper, f"{_span(100 * ratio, '.1f')}% of it", bool(ratio.min() >= _CLOSE))

    def better(paper: str, ratio: np.ndarray) -> Claim:
        return Claim(paper, f"{_span(ratio, '.2f')} times", bool(ratio.min() >= _MUCH))

    def over_random(paper: str, kind: str) -> Claim:
        gain = 100 * (coverage("full-search", "random", (kind, 5)) - 1)
        return Claim(paper, f"{_span(gain, '.0f')}% more", bool(gain.mean() >= 20))

    proposed = "unsupervised", "scan"
    return [
        close(
            "Full search in Q* is very close to optimal coverage",
            coverage("full-search", "optimal"),
        ),
        over_random("20 to 30% more coverage than random, five circles", "circles"),
        over_random("A similar gain with five walls", "walls"),
        close(
            "Supervised learning comes near the full search", coverage("supervised", "full-search")
        ),
        close(
            "Unsupervised learning comes near the full search",
            coverage("unsupervised", "full-search"),
        ),
        close(
            "Scanning is very close to the coherent sum rate",
            rate(proposed, ("unsupervised", "coherent")),
        ),
        close("UL placement is very close to OPT in sum rate", rate(proposed, ("optimal", "scan"))),
        better("Sum rate well above random placement", rate(proposed, ("random", "scan"))),
        better(
            "Sum rate well above random phases", rate(proposed, ("unsupervised", "random-phases"))
        ),
        better("Sum rate well above no RIS", rate(proposed, ("unsupervised", "no-ris"))),
    ]


def _span(values: np.ndarray, spec: str) -> str:
    low, high = format(values.min(), spec), format(values.max(), spec)
    return low if low == high else f"{low} to {high}"
