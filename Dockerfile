FROM python:3.13-slim

COPY . /source
RUN pip install --no-cache-dir uv \
    && uv export --quiet --project /source --frozen --no-dev --no-emit-project --output-file /tmp/requirements.txt \
    && uv pip install --system --no-cache --requirement /tmp/requirements.txt \
    && uv pip install --system --no-cache --no-deps /source \
    && useradd --create-home backpay

USER backpay
WORKDIR /home/backpay
ENTRYPOINT ["backpay"]
