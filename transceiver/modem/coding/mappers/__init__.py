"""Mappers: labels to blocks of cells. Cells are numbered `stream * carriers + carrier`."""

from transceiver.modem.coding.mappers.blocks import BlockMapper
from transceiver.modem.coding.mappers.index import index_codebook
from transceiver.modem.coding.mappers.plugin import plugin_codebook
from transceiver.modem.coding.mappers.qam import QamMapper, loaded_qam, uniform_qam
from transceiver.modem.coding.settings import MAPPERS, CodeSettings

Mapper = QamMapper | BlockMapper


def build_mapper(settings: CodeSettings, streams: int, carriers: int) -> Mapper:
    if settings.mapper == "qam":
        return uniform_qam(settings, streams, carriers)
    if settings.mapper == "loaded":
        return loaded_qam(settings, streams, carriers)
    if settings.mapper in MAPPERS:
        codebook, description = index_codebook(settings, carriers)
    else:
        codebook, description = plugin_codebook(settings.mapper, settings.order)
    return BlockMapper(codebook, description, settings, streams, carriers)
