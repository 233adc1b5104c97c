"""Starting a design's weights from inclusion probabilities that are conditional on its allocation."""

from postsurvey._messages import listing
from postsurvey.design._base import Notice
from postsurvey.design._poststrata import Design, Request
from postsurvey.design._schemes._drawn import Drawn, population_codes
from postsurvey.errors import SurveyError
from postsurvey.weighting._chain import Chain

PROBS = ("design", "conditional", "nonempty")


def conditioned(design: Design, request: Request, probs: str) -> Design:
    """Return the design with weights of 1 / pi given the allocation, or given no empty poststratum."""
    sampling, cells = design._sampling, request.cells
    sampling.require_variance(f"probs={probs!r}")
    if not isinstance(sampling, Drawn):
        raise SurveyError(
            f"probs={probs!r} needs the scheme and its population. Make the design with from_sample()."
        )
    if design._chain.links or design._inside is not None or sampling.scheme is not sampling.origin:
        raise SurveyError(
            f"probs={probs!r} replaces the design weights, so it must come before any subset or adjustment."
        )
    if probs == "nonempty" and (empty := cells.groups.counts == 0).any():
        raise SurveyError(
            f"probs='nonempty' conditions on no poststratum being empty, but this sample has no row with "
            f"{cells.title} {listing(cells.groups.named(empty))}. Merge it, or use probs='design'."
        )
    codes = population_codes(sampling, request, f"probs={probs!r}")
    given = sampling.given(codes, cells.groups.counts if probs == "conditional" else None)
    condition = (
        "the sample size of each poststratum" if probs == "conditional" else "that no poststratum is empty"
    )
    notices = [
        Notice(f"The inclusion probabilities, and so the variances, are given {condition} ({cells.title}).")
    ]
    if unreached := int((given.scheme.pi == 0).sum() - (sampling.origin.pi == 0).sum()):
        notices.append(
            Notice(
                f"Given {condition}, {unreached:,} of the population's units cannot be drawn. The "
                "Horvitz-Thompson total leaves them out, a bias that no standard error shows.",
                warns=True,
            )
        )
    weights = 1 / given.pi
    return design._replace(
        sampling=given, chain=Chain(weights, weights), notices=(*design._notices, *notices)
    )
