"""Studies: what a stage notebook calls to get its data and to write its chapter."""

from typing import TYPE_CHECKING

from ecglib._aliases import front_door

__all__ = ["Chapter", "ClassifierName", "DatasetName", "DelineatorName", "DetectorName"]

if TYPE_CHECKING:
    from ecglib.study._chapter import Chapter
    from ecglib.study._notebooks import (
        NOTEBOOKS,
        STUDIES,
        ClassifierName,
        DatasetName,
        DatasetNames,
        DelineatorName,
        DelineatorNames,
        DetectorName,
        DetectorNames,
    )
    from ecglib.study._provenance import Portable
    from ecglib.study._runner import Options, run_study, with_overrides
    from ecglib.study._study_file import Study, load_study, parse_study
    from ecglib.study._verify import verify
    from ecglib.study._warm_kernels import warm_origin
else:
    __getattr__, __dir__ = front_door(__name__)
