package chainnode

import (
	"encoding/json"
	"io/fs"
	"net/http"
	"strings"
	"sync"

	"github.com/cosmos/cosmos-sdk/baseapp"
	"github.com/cosmos/cosmos-sdk/client/docs"
	"github.com/cosmos/cosmos-sdk/server/api"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"
	grpctypes "github.com/cosmos/cosmos-sdk/types/grpc"
	"github.com/rs/cors"

	"github.com/missive-zone/missive/cmd/internal/openapi"
)

// allowBrowsers lets any page call REST and gRPC-Web. The SDK's own
// handler admits one header, so that a page could not ask for a height.
func allowBrowsers(rest *api.Server) {
	rest.Router.Use(cors.New(cors.Options{
		AllowedHeaders: []string{"*"},
		ExposedHeaders: []string{grpctypes.GRPCBlockHeightHeader, "grpc-metadata-" + grpctypes.GRPCBlockHeightHeader, "grpc-status", "grpc-message"},
	}).Handler)
}

// describeRoutes serves the OpenAPI document of the queries' routes, and if asked a page to try them on.
func describeRoutes(rest *api.Server, config serverconfig.APIConfig, queries *baseapp.GRPCQueryRouter) error {
	serves := func(method string) bool { // Reflection is only on gRPC.
		return queries.Route(method) != nil && !strings.HasPrefix(method, "/cosmos.base.reflection.")
	}
	document := sync.OnceValues(func() ([]byte, error) {
		return json.Marshal(openapi.Describe(rest.ClientCtx.InterfaceRegistry, serves))
	})
	serve := func(w http.ResponseWriter, _ *http.Request) {
		text, err := document()
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(text) // The caller has gone.
	}
	rest.Router.HandleFunc("/openapi.json", serve)
	rest.Router.HandleFunc("/swagger/swagger.yaml", serve) // The page asks for this, and YAML takes JSON.
	if !config.Swagger {
		return nil
	}
	page, err := fs.Sub(docs.SwaggerUI, "swagger-ui")
	rest.Router.Handle("/swagger", http.RedirectHandler("/swagger/", http.StatusMovedPermanently))
	rest.Router.PathPrefix("/swagger/").Handler(http.StripPrefix("/swagger/", http.FileServerFS(page)))
	return err
}
