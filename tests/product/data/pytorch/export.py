"""This wrote the files beside it with PyTorch 2.13: one module by both exporters, and some of its values."""

import json
from pathlib import Path

import onnx
import torch
from torch import nn
from torch.nn import functional


class Policy(nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("mean", torch.tensor([0.1, -0.2, 0.3]))
        self.register_buffer("deviation", torch.tensor([2.0, 0.7, 3.0]))
        self.first = nn.Sequential(nn.Linear(3, 8), nn.BatchNorm1d(8), nn.LeakyReLU(0.125))
        self.branch = nn.Sequential(nn.Dropout(0.1), nn.Linear(8, 8, bias=False), nn.ELU())
        self.middle = nn.Sequential(nn.Linear(11, 6), nn.Softplus(), nn.BatchNorm1d(6))
        self.gate = nn.Sequential(nn.Linear(6, 6), nn.Sigmoid())
        self.last = nn.Sequential(nn.ReLU(), nn.Linear(6, 2), nn.Tanh())
        for norm in (self.first[1], self.middle[2]):
            norm.running_mean.normal_()
            norm.running_var.uniform_(0.5, 2)

    def forward(self, x):
        x = ((x - self.mean) / self.deviation).view(x.size(0), -1)
        hidden = self.first(x)
        hidden = self.middle(torch.cat([hidden + self.branch(hidden), x], 1))
        return torch.clamp(2.5 * self.last(self.gate(hidden) + functional.relu6(hidden)), -1.0, 1.5)


def without_stack_traces(path):
    model = onnx.load(path, load_external_data=False)
    for part in (model, model.graph, *model.graph.node, *model.graph.value_info, *model.graph.initializer):
        part.ClearField("metadata_props")
    Path(path).write_bytes(model.SerializeToString())


torch.manual_seed(0)
policy = Policy().eval()
rows = 2 * torch.randn(6, 3)
torch.onnx.export(policy, (rows[:1],), "traced.onnx", dynamo=False, input_names=["x"], dynamic_axes={"x": {0: "n"}})
torch.onnx.export(policy, (rows[:1],), "dynamo.onnx", verbose=False)
without_stack_traces("dynamo.onnx")
Path("values.json").write_text(json.dumps([rows.tolist(), policy.double()(rows.double()).tolist()]) + "\n")
