FROM python:3.11-slim AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/plcsvc \
    && /opt/plcsvc/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.11-slim
RUN useradd --system --uid 10001 --user-group --no-create-home plcsvc \
    && install -d -o plcsvc -g plcsvc /var/lib/plcsvc
COPY --from=build /opt/plcsvc /opt/plcsvc
COPY config /etc/plcsvc
ENV PATH=/opt/plcsvc/bin:$PATH PYTHONUNBUFFERED=1
# The container then outlives a killed service, even one that a script has started.
ENV PLCSVC_KEEPER=1
USER 10001:10001
WORKDIR /etc/plcsvc
CMD ["plcsvc", "--help"]
