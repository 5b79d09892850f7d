"""Vectorcardiograms: lead transforms, templates by heart rate, and the representative QRS loop."""

from typing import TYPE_CHECKING

from ecglib._aliases import front_door

__all__ = [
    "Extraction",
    "QrsLoop",
    "Template",
    "TemplateLibrary",
    "TemplateSession",
    "TemplateSettings",
    "choose_leads",
    "extract_templates",
    "fit_transform",
    "from_vcg",
    "load_session",
    "load_templates",
    "representative_loop",
    "to_vcg",
]

if TYPE_CHECKING:
    from ecglib.vcg._library import Template, TemplateLibrary, load_templates
    from ecglib.vcg._loop import QrsLoop, delta_max, representative_loop
    from ecglib.vcg._rate_levels import Level, level_beats
    from ecglib.vcg._session import (
        OPTIONAL,
        TRANSFORMS,
        Edits,
        Fingerprint,
        LevelEdit,
        TemplateSession,
        TemplateSettings,
        load_session,
    )
    from ecglib.vcg._templates import (
        SAME_BEAT_S,
        Extraction,
        align_levels,
        assemble,
        average_levels,
        choose_leads,
        edit_beats,
        extract_templates,
        filter_leads,
        find_beats,
        level_rates,
        make_templates,
        near,
    )
    from ecglib.vcg._transforms import (
        DOWER,
        MATRICES,
        MEASURED_NOTE,
        Moments,
        fit_transform,
        from_vcg,
        independent_leads,
        missing_leads,
        moments,
        solve_transform,
        to_vcg,
        uses_frank,
    )
else:
    __getattr__, __dir__ = front_door(__name__)
