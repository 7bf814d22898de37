package cmd

import (
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/types/known/emptypb"
)

func field(number protowire.Number, value []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(nil, number, protowire.BytesType), value)
}

func TestDepthIsRefusedOnEveryWayIn(t *testing.T) {
	const depth, refusal, service = 200, "nest more than 40 deep", "/cosmos.tx.v1beta1.Service/"
	var message, amino []byte
	for range depth {
		message = slices.Concat(field(1, []byte("/cosmos.authz.v1beta1.MsgExec")), field(2, field(2, message)))
		amino = append([]byte{0xf1, 0xf2, 0xf3, 0xf4}, field(2, amino)...)
	}
	tx := field(1, field(1, message))
	text := strings.Repeat(`{"@type":"/cosmos.authz.v1beta1.MsgExec","msgs":[`, depth) + strings.Repeat("]}", depth)

	n := newValidator(t).start()
	n.get(authParams)
	sent, err := n.client().BroadcastTxSync(t.Context(), tx)
	require.NoError(t, err)
	assert.Contains(t, sent.Log, refusal)
	simulated, err := n.client().ABCIQuery(t.Context(), "/app/simulate", tx)
	require.NoError(t, err)
	assert.Contains(t, simulated.Response.Log, refusal)

	conn, err := grpc.NewClient(n.grpc, grpc.WithTransportCredentials(insecure.NewCredentials()))
	require.NoError(t, err)
	defer conn.Close()
	for _, call := range []struct {
		method  string
		request []byte
	}{
		{"Simulate", field(1, tx)}, {"Simulate", field(2, tx)}, {"TxEncode", field(1, tx)}, {"TxDecode", field(1, tx)},
		{"TxEncodeAmino", field(1, []byte(text))}, {"TxDecodeAmino", field(1, amino)},
	} {
		raw := new(emptypb.Empty)
		raw.ProtoReflect().SetUnknown(call.request)
		assert.ErrorContains(t, conn.Invoke(t.Context(), service+call.method, raw, new(emptypb.Empty)), refusal, call.method)
		answer, err := n.client().ABCIQuery(t.Context(), service+call.method, call.request)
		require.NoError(t, err)
		assert.Contains(t, answer.Response.Log, refusal, call.method)
	}

	answer, err := web.Post("http://"+n.rest+"/cosmos/tx/v1beta1/simulate", "text/plain", strings.NewReader(` {"tx":{"body":{"messages":[`+text+`]}}}`))
	require.NoError(t, err)
	defer answer.Body.Close()
	body, err := io.ReadAll(answer.Body)
	require.NoError(t, err)
	assert.Contains(t, string(body), refusal)
}
