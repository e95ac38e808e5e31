"""Floor plans, in DXF or GeoJSON, turned into scenes."""

from risjax.plans.importer import ImportedPlan, import_plan
from risjax.plans.report import PlanReport

__all__ = ["ImportedPlan", "PlanReport", "import_plan"]
