# /usr/share/doc/credence/docs/settings.md lists every key.
# Keep a copy of /var/lib/credence/master.key: nothing can be read without it.
data_dir: /var/lib/credence
admin:
  password_file: /etc/credence/admin-password
amqp:
  listen: 127.0.0.1:5672
http:
  listen: 127.0.0.1:8080
