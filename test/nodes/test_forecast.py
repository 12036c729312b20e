import numpy as np
import pytest

pytestmark = pytest.mark.slow


def test_the_node_foresees_a_swell_and_withdraws_its_advice_in_silence(processes, observer):
    from sensor_msgs.msg import JointState
    from std_msgs.msg import Float64MultiArray, String
    from visualization_msgs.msg import MarkerArray

    tables = observer.collect(Float64MultiArray, "/deck/forecast")
    verdicts = observer.collect(String, "/deck/landing")
    markers = observer.collect(MarkerArray, "/deck/markers")
    publisher = observer.node.create_publisher(JointState, "/deck/motion", 100)
    processes.node("forecast", "-p", "landing.speed_limit_m_s:=0.4")
    observer.until_said("forecast", "no forecast")
    times = iter(np.arange(0, 10_000, 0.25).tolist())

    def send():
        t = next(times)
        message = JointState(name=["heave", "closing_speed"])
        message.position = [np.sin(0.6 * t), 0.6 * np.cos(0.6 * t)]
        message.header.stamp.sec, message.header.stamp.nanosec = 1000 + int(t), int(t % 1 * 1e9)
        publisher.publish(message)

    timer = observer.node.create_timer(0.01, send)
    observer.until(lambda: len(tables) > 100 and {"clear", "wait"} <= {v.data for v in verdicts})
    rows, columns = tables[-1].layout.dim
    table = np.reshape(tables[-1].data, (rows.size, columns.size)).T
    column = dict(zip(columns.label.split(","), table, strict=True))
    assert np.ptp(column["t"]) == 10
    np.testing.assert_allclose(column["heave"], np.sin(0.6 * (column["t"] - 1000)), atol=0.03)
    assert np.isnan(column["roll"]).all()
    observer.until(lambda: any(each.markers[0].text.startswith("CLEAR") for each in markers))

    timer.cancel()
    observer.until(lambda: [verdict.data for verdict in verdicts[-3:]] == ["unknown"] * 3)
