"""The three depth nodes in one process."""

from localization_nodes.nodes.depth_ingest_node import DepthIngestNode
from localization_nodes.nodes.plane_registration_node import PlaneRegistrationNode
from localization_nodes.nodes.plane_segmentation_node import PlaneSegmentationNode
from localization_nodes.nodes.process import run


def main():
    return run(DepthIngestNode, PlaneSegmentationNode, PlaneRegistrationNode)
