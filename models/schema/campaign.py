"""What `hertzguard campaign` varies."""

from .base import Section


class CampaignSection(Section):
    """[campaign]"""
