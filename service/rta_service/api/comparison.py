"""The route that ranks all systems."""

from functools import partial
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, ConfigDict, Field

from rta_online.output.export import comparison_csv
from rta_online.results import ComparisonRow
from rta_service.api.backend import PROBLEMS, Ready

router = APIRouter(responses=PROBLEMS)


class ComparisonQuery(BaseModel):
    model_config = ConfigDict(extra="forbid")

    symmetrise: bool = Field(False, description="Mirror one leaflet, for the P of the bilayer")
    format: Literal["json", "csv"] = "json"


class Systems(BaseModel):
    comparison: list[ComparisonRow]


@router.get(
    "/comparison",
    tags=["groups"],
    response_model=Systems,
    responses={200: {"content": {"text/csv": {}}}},
)
async def comparison(
    backend: Ready, query: Annotated[ComparisonQuery, Query()]
) -> Systems | Response:
    """A row for each group, and for each run that is in none, by falling P."""
    await backend.bring_up_to_date(None)
    rows = await backend.slow.run(partial(backend.comparison, query.symmetrise))
    if query.format == "json":
        return Systems(comparison=rows)
    headers = {"Content-Disposition": 'attachment; filename="comparison.csv"'}
    return Response(comparison_csv(rows), media_type="text/csv", headers=headers)
