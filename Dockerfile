# docker build -t gpu-garch .
# docker run --rm --gpus all gpu-garch     on the GPU
# docker run --rm gpu-garch                on the CPU
FROM python:3.12-slim

# The CUDA libraries come from pip, so the host needs only the driver and NVIDIA's container toolkit.
ARG EXTRA=cuda12
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility

COPY pyproject.toml README.md LICENSE /source/
COPY gpu_garch /source/gpu_garch
COPY kernels /source/kernels
RUN pip install --no-cache-dir "/source[${EXTRA}]" && useradd --create-home --uid 1000 analyst

USER analyst
WORKDIR /home/analyst
ENTRYPOINT ["gpu-garch"]
CMD ["backtest", "example:sp500", "garch+t", "--out", "run.h5"]
