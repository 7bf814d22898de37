package v3api

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/pkg/mls"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/mlsapi"
)

func TestLargeSendHasTheAllowanceOfItsSize(t *testing.T) {
	const size = 4 << 20
	synctest.Test(t, func(t *testing.T) {
		a := &api{cfg: Config{Publish: func(ctx context.Context, _ ...*envelopes.ClientEnvelope) error {
			time.Sleep(broadcast.Allowance(size))
			return ctx.Err()
		}}}
		commit := mls.Message{GroupID: make([]byte, 16), ContentType: mls.Commit, Ciphertext: make([]byte, size)}
		input := &mlsapi.GroupMessageInput{Version: &mlsapi.GroupMessageInput_V1_{V1: &mlsapi.GroupMessageInput_V1{Data: commit.Frame()}}}
		_, err := a.SendGroupMessages(t.Context(), &mlsapi.SendGroupMessagesRequest{Messages: []*mlsapi.GroupMessageInput{input}})
		require.NoError(t, err)
	})
}
