"""Drivers for motors. Only the gate's commands may reach them."""

from edge.formats.settings.robot import RobotSettings
from edge.outputs.actuators.base import Actuator, Rig
from edge.sources.base import Source


def open_actuator(settings: RobotSettings, affected: str | None, source: Source) -> Actuator:
    """Links are opened on first use and again after a loss, so a robot that is off does not end the run."""
    rig = Rig(settings, affected, source.now)
    match settings.driver:
        case "simulated":
            from edge.outputs.actuators.simulated import SimulatedArm

            return SimulatedArm(rig)
        case "board":
            from edge.outputs.actuators.board import BoardActuator

            board = BoardActuator(rig, source.send)
            source.link.frame_listeners.append(board.receive)
            return board
        case "dynamixel":
            from edge.outputs.actuators.dynamixel import DEFAULT_BAUD, Dynamixels
            from edge.sources.serial_link import SerialLink

            return Dynamixels(rig, SerialLink.parse(settings.address, DEFAULT_BAUD))
        case "ur":
            from edge.outputs.actuators.tcp_link import TcpLink
            from edge.outputs.actuators.ur import UniversalRobot
            from edge.protocol.rtde import RTDE_PORT, SCRIPT_PORT

            return UniversalRobot(rig, TcpLink(settings.address, RTDE_PORT), TcpLink(settings.address, SCRIPT_PORT))
