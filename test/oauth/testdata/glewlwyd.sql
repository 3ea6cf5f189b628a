PRAGMA journal_mode = WAL;
INSERT INTO g_scope (gs_name, gs_password_required) VALUES ('read', 0);
INSERT INTO g_client (gc_id, gc_client_id, gc_confidential, gc_password) VALUES (1, 'plain', 1, NULL), (2, 'hashed', 1, '$HASH,150000');
INSERT INTO g_client_scope (gcs_id, gcs_name) VALUES (1, 'read');
INSERT INTO g_client_scope_client (gc_id, gcs_id) VALUES (1, 1), (2, 1);
INSERT INTO g_client_property (gc_id, gcp_name, gcp_value) VALUES
  (1, 'client_secret', '$SECRET'),
  (1, 'authorization_type', 'client_credentials'), (1, 'token_endpoint_auth_method', 'client_secret_basic'),
  (2, 'authorization_type', 'client_credentials'), (2, 'token_endpoint_auth_method', 'client_secret_basic');
INSERT INTO g_plugin_module_instance (gpmi_module, gpmi_name, gpmi_parameters) VALUES ('oidc', 'oidc', '{
  "iss": "http://127.0.0.1:$PORT", "jwt-type": "sha", "jwt-key-size": "256", "key": "$SECRET",
  "access-token-duration": 3600, "refresh-token-duration": 1209600, "code-duration": 600, "refresh-token-rolling": false,
  "allow-non-oidc": true, "auth-type-client-enabled": true,
  "auth-type-code-enabled": false, "auth-type-token-enabled": false, "auth-type-id-token-enabled": true,
  "auth-type-none-enabled": false, "auth-type-password-enabled": false, "auth-type-refresh-enabled": false,
  "introspection-revocation-allowed": true, "introspection-revocation-allow-target-client": true
}');
