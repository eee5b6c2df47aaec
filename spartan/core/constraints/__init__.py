"""The paper's estimators."""
