"""Floor plans, from drawings, maps, meshes and pictures, turned into scenes."""

from risjax.floorplans.importer import ImportedPlan, import_plan
from risjax.floorplans.report import PlanReport
from risjax.floorplans.survey import PlanSurvey, survey_plan

__all__ = ["ImportedPlan", "PlanReport", "PlanSurvey", "import_plan", "survey_plan"]
