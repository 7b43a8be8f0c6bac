"""The web page at /, and /docs. Neither needs the internet.

`uploads.py` guesses what files hold, and `histories.py` chooses the model. The page is plain ES modules in
`static/js/`, with no build step: `session.js` holds what the user chose, `scenario.js` turns that into a request,
`views/` describe panels, and `charts/` draws them. `controls/messages.js` turns the reader's flags into buttons.

Its files are read once, so restart the service after an edit. `python -m scripts.make_screenshot` redraws its pictures.
"""

from fastapi import APIRouter

from eventcast_service.page import assets, routes

router = APIRouter(include_in_schema=False)
router.include_router(assets.router)
router.include_router(routes.router)
