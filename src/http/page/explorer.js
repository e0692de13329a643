// With no validatorUrl, Swagger UI contacts nothing but this server.
SwaggerUIBundle({ url: "/openapi.yaml", dom_id: "#explorer", validatorUrl: null, deepLinking: true });
