package node

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testchain"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
)

func TestANewNodeServesAMessageWhoseCommitHasExpired(t *testing.T) {
	for _, later := range []bool{false, true} {
		t.Run(fmt.Sprint("a later commit: ", later), func(t *testing.T) {
			c := newCluster(t)
			c.timing.Dependency = time.Hour
			retain := func(seconds uint64) {
				params := orderingtypes.DefaultParams()
				params.CommitRetentionSeconds = seconds
				require.NoError(t, c.deliver(&orderingtypes.MsgUpdateParams{Authority: testchain.Admin.String(), Params: params}, nil))
			}
			first := c.startNodes(2)[0]
			first.publish(payloads.Commit(group, nil, nil))
			first.publish(payloads.Message(group, nil, envelope.Cursor{0: 1}))
			time.Sleep(1100 * time.Millisecond)
			retain(1)
			retain(3600)

			want := envelope.Cursor{first.id: 1}
			if later {
				c.commit("later")
				want[envelope.CommitOriginator] = 2
			}
			newcomer := c.add().start()
			newcomer.await(want)
			require.NotContains(t, ids(newcomer.topic(group)), "0:1")
		})
	}
}
