"""The web page at /, and /docs. Neither needs the internet."""

from fastapi import APIRouter

from eventcast_service.page import assets, routes

router = APIRouter(include_in_schema=False)
router.include_router(assets.router)
router.include_router(routes.router)
