from .report.explanation import explanation_page as explanation_page
from .report.pages import calibration_page as calibration_page
from .report.risk import risk_page as risk_page
