"""What can be refused before the studies are read through."""

from collections.abc import Sequence

from pvw_stream.config.options import Options
from pvw_stream.config.testing import FROM_PANEL
from pvw_stream.errors import InputError, OptionError
from pvw_stream.quantities import first_few
from pvw_stream.sumstats.records import OpenedStudy
from pvw_stream.weights.registry import scheme_of


def check_method(studies: Sequence[OpenedStudy], options: Options) -> None:
    """Refuse a method that needs what the studies, the current one first, do not have."""
    weighting, scheme, current = options.weighting, scheme_of(options.weighting), studies[0]
    lacking = [study for study in studies if not study.has.n]
    if options.testing.effective_tests == FROM_PANEL and not options.loci.ld_reference:
        raise OptionError(
            "--effective-tests panel needs --ld-reference. Give a panel, or a number such as 1e6."
        )
    if scheme.needs_sample_sizes and lacking:
        flags = dict.fromkeys(study.flag("n") for study in lacking)
        names = first_few([study.name for study in lacking], "prior")
        raise InputError(
            f"No sample size was found in {names}, and "
            f"--method {weighting.method} needs one. Give it to `pvw run` with {' and '.join(flags)}."
        )
    for prior, its_options in zip(studies[1:], options.priors, strict=True):
        name = next((study.name for study in (current, prior) if not study.has.directions), None)
        if name and scheme.needs_prior and (its_options.overlap or its_options.overlap_estimated):
            raise OptionError(
                f"--overlap needs signed effects and effect alleles, which {name} does not have. "
                "Use a prior that shares no samples, with --overlap 0."
            )
        if name and "direction" in scheme.shared_options and weighting.direction in ("both", "prior"):
            raise OptionError(
                f"--direction {weighting.direction} needs signed effects and effect alleles, which {name} "
                "does not have. Use --direction ignore."
            )
    setting = scheme.option_needing_signs()
    if setting and not current.has.signs:
        raise OptionError(f"{setting} needs signed effects, which {current.name} does not have.")
