from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

from stdk import DeepKriging, QConvLSTM
from stdk.parallel import map_chunks


@pytest.fixture
def four_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(4)
    yield
    torch.set_num_threads(before)


def threads_of_a_new_thread():
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(torch.get_num_threads).result()


def test_chunks_share_the_threads_and_give_them_back(four_threads):
    assert map_chunks(lambda chunk: (chunk, torch.get_num_threads()), "ab") == [("a", 2), ("b", 2)]
    assert threads_of_a_new_thread() == 4


def test_a_failed_chunk_raises_and_gives_the_threads_back(four_threads):
    with pytest.raises(ZeroDivisionError):
        map_chunks(lambda chunk: 1 / chunk, [1, 0, 2])
    assert threads_of_a_new_thread() == 4


def test_predictions_do_not_depend_on_the_threads(request):
    rng = np.random.default_rng(0)
    xy, t = np.tile(rng.random((30, 2)), (30, 1)), np.repeat(np.arange(30), 30)
    model = DeepKriging().fit(xy, t, np.sin(3 * xy[:, 0] + t / 3) + rng.normal(0, 0.1, len(t)))
    forecaster, places = QConvLSTM(horizon=2).fit(model), rng.random((5000, 2))
    alone = model.predict_series(places, [3, 4]), forecaster.predict(places)
    request.getfixturevalue("four_threads")
    np.testing.assert_allclose(model.predict_series(places, [3, 4]), alone[0], atol=1e-4)
    np.testing.assert_allclose(forecaster.predict(places), alone[1], atol=1e-4)
