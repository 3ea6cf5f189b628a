# `make image` fills bin/image and builds this. There is no base image, so nothing is pulled.
FROM scratch
COPY bin/image/ca-certificates.crt /etc/ssl/certs/ca-certificates.crt
COPY --chown=65532:65532 bin/image/data /data
COPY bin/image/credence /usr/local/bin/credence
USER 65532:65532
# Serving on these addresses needs TLS, or the two allow_plaintext settings.
ENV PATH=/usr/local/bin \
    CREDENCE_DATA_DIR=/data \
    CREDENCE_AMQP_LISTEN=0.0.0.0:5672 \
    CREDENCE_HTTP_LISTEN=0.0.0.0:8080
VOLUME /data
EXPOSE 5672 8080
ENTRYPOINT ["credence"]
CMD ["serve"]
