"""Floor plans, in DXF or GeoJSON, turned into scenes."""

from risjax.files.plans.importer import ImportedPlan, import_plan
from risjax.files.plans.report import PlanReport

__all__ = ["ImportedPlan", "PlanReport", "import_plan"]
