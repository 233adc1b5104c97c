"""Regression models beyond `SurveyDesign.glm`, and what follows a fit. docs/models.md is the guide."""

__all__: list[str] = []
