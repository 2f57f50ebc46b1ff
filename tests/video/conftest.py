from tests.scoring.conftest import private_cache

__all__ = ["private_cache"]
