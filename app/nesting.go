package app

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"strings"

	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	sdkerrors "github.com/cosmos/cosmos-sdk/types/errors"
	txtypes "github.com/cosmos/cosmos-sdk/types/tx"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/missive-zone/missive/app/internal/nesting"
)

// shallowTxs has a decoder refuse a transaction that nests too deeply.
func shallowTxs(registry codectypes.InterfaceRegistry, decode sdk.TxDecoder) sdk.TxDecoder {
	return func(raw []byte) (sdk.Tx, error) {
		// A Tx is a TxRaw whose parts are messages.
		if err := nesting.CheckProto(registry, "cosmos.tx.v1beta1.Tx", raw); err != nil {
			return nil, sdkerrors.ErrTxDecode.Wrap(err.Error())
		}
		return decode(raw)
	}
}

// checkRequest refuses a request that nests too deeply, to the gRPC method "/SERVICE/METHOD".
func (app *App) checkRequest(path string, request []byte) error {
	service, name, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	found, _ := app.Registry.FindDescriptorByName(protoreflect.FullName(service + "." + name))
	method, ok := found.(protoreflect.MethodDescriptor)
	if !ok {
		return nil
	}
	err := nesting.CheckProto(app.Registry, method.Input().FullName(), request)
	// Two requests hold a transaction in another encoding.
	switch path {
	case "/cosmos.tx.v1beta1.Service/TxEncodeAmino":
		if req := new(txtypes.TxEncodeAminoRequest); err == nil && req.Unmarshal(request) == nil {
			err = nesting.CheckJSON([]byte(req.AminoJson))
		}
	case "/cosmos.tx.v1beta1.Service/TxDecodeAmino":
		if req := new(txtypes.TxDecodeAminoRequest); err == nil && req.Unmarshal(request) == nil {
			err = nesting.CheckAmino(req.AminoBinary)
		}
	}
	return err
}

// shallowJSON has the REST server refuse a body that nests too deeply. The server has limited its size.
func shallowJSON(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		// One of gRPC-Web starts otherwise, and is checked as gRPC.
		if text := bytes.TrimSpace(body); err == nil && len(text) > 0 && (text[0] == '{' || text[0] == '[') {
			err = nesting.CheckJSON(text)
		}
		if err != nil {
			w.Header().Set("Content-Type", "application/json")
			w.WriteHeader(http.StatusBadRequest)
			_ = json.NewEncoder(w).Encode(map[string]any{"code": codes.InvalidArgument, "message": err.Error(), "details": []any{}})
			return
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
		next.ServeHTTP(w, r)
	})
}
