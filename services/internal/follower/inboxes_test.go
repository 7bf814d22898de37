package follower

import (
	"context"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/identity/identitytest"
	"github.com/missive-zone/missive/pkg/xmtppb/associations"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testchain"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
)

// noLookups is a chain that answers everything but lookups, unless it is cut off.
type noLookups struct {
	Chain
	cut atomic.Bool
}

func (c *noLookups) Invoke(ctx context.Context, method string, request, response any, opts ...grpc.CallOption) error {
	if c.cut.Load() || strings.HasSuffix(method, "/InboxIds") {
		return errNoChain
	}
	return c.Chain.Invoke(ctx, method, request, response, opts...)
}

func (r *rig) order(updates ...*associations.IdentityUpdate) {
	var batch orderingtypes.Batch
	for _, update := range updates {
		client := envelope.NewIdentityUpdate(payloads.Must(hex.DecodeString(update.InboxId)), payloads.Must(update.MarshalVT()))
		batch.Payloads = append(batch.Payloads, orderingtypes.Payload{ClientEnvelope: client})
	}
	r.chain.Send(testchain.Admin, &orderingtypes.MsgSubmit{Submitter: testchain.Admin.String(), Batches: []orderingtypes.Batch{batch}})
}

func TestLookupsAgreeWithTheChain(t *testing.T) {
	onBothStores(t, func(r *rig, shared func(*Config)) {
		link := &noLookups{}
		local := func(cfg *Config) { link.Chain, cfg.Chain = cfg.Chain, link }
		r.start(shared, local)
		members := []identitytest.Signer{identitytest.Wallet("x"), identitytest.Wallet("y"), identitytest.Passkey("z")}
		asked := []string{"nonsense", identitytest.Wallet("nobody").Value, identitytest.Installation("0").Value, " " + strings.ToUpper(members[0].Value)}
		var inboxes []*identitytest.Inbox
		var updates []*associations.IdentityUpdate
		for i := range 3 {
			inbox, create := identitytest.Register(fmt.Sprint(i))
			inboxes, updates = append(inboxes, inbox), append(updates, create)
			asked = append(asked, members[i].Value, identitytest.Wallet(fmt.Sprint(i)).Value)
		}
		var ordered uint64
		agree := func() []string {
			want := payloads.Must(orderingtypes.NewQueryClient(r.chain.Client()).InboxIds(r.Context(), &orderingtypes.QueryInboxIdsRequest{Identifiers: asked})).InboxIds
			require.True(r, r.inboxes.indexed.Await(r.Context(), envelope.Cursor{envelope.IdentityOriginator: ordered}, patience))
			<-r.indexer.firstRead
			require.Equal(r, want, payloads.Must(r.InboxIDs(r.Context(), r.ForClients, asked)))
			return want
		}
		// Members join and leave several inboxes, also within one update and one page.
		random := rand.New(rand.NewPCG(1, 2))
		for range 12 {
			for range 3 {
				i := random.IntN(len(inboxes))
				owner := identitytest.Wallet(fmt.Sprint(i))
				var actions []identitytest.Action
				for range 1 + random.IntN(3) {
					act := []func(by, member identitytest.Signer) identitytest.Action{identitytest.Add, identitytest.Revoke}[random.IntN(2)]
					actions = append(actions, act(owner, members[random.IntN(len(members))]))
				}
				updates = append(updates, inboxes[i].Update(actions...))
			}
			r.order(updates...)
			ordered, updates = ordered+uint64(len(updates)), nil
			agree()
		}
		r.order(inboxes[0].Update(identitytest.ChangeRecovery(identitytest.Wallet("0"), identitytest.Wallet("nobody"))))
		ordered++

		// A store from before there were such records has only the log.
		r.stop()
		records := payloads.Must(r.store.Scan(r.Context(), []byte(inboxIndex), store.PrefixEnd([]byte(inboxIndex)), 1000))
		for i := range records {
			records[i].Value = nil
		}
		require.NoError(r, r.store.Write(r.Context(), records...))
		r.start(shared, local)
		want := agree()

		// Out of the chain's reach it soon stops saying that somebody has no inbox.
		link.cut.Store(true)
		r.stop()
		require.Equal(r, want, payloads.Must(r.InboxIDs(r.Context(), r.ForClients, asked)))
		r.indexer.lastRead.Store(new(time.Now().Add(-absenceLife - time.Second)))
		_, err := r.InboxIDs(r.Context(), r.ForClients, asked)
		require.ErrorIs(r, err, errNoChain)
		require.Equal(r, []string{inboxes[1].ID}, payloads.Must(r.InboxIDs(r.Context(), r.ForClients, []string{identitytest.Wallet("1").Value})))
	})
}
