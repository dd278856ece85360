"""The sections of a job file. Their docstrings and descriptions are the JSON Schema's too."""

from qband_dist.job.sections.alert import Alert
from qband_dist.job.sections.band import BandSettings
from qband_dist.job.sections.base import Section
from qband_dist.job.sections.baseline import Baseline
from qband_dist.job.sections.check import Check
from qband_dist.job.sections.cluster import Cluster
from qband_dist.job.sections.gate import Gate
from qband_dist.job.sections.input import Input
from qband_dist.job.sections.output import OutputSettings
from qband_dist.job.sections.window import WindowSettings

SECTIONS: dict[str, type[Section]] = {
    "input": Input,
    "window": WindowSettings,
    "band": BandSettings,
    "output": OutputSettings,
    "cluster": Cluster,
    "check": Check,
    "baseline": Baseline,
    "gate": Gate,
    "alert": Alert,
}
