package paging_test

import (
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	sdkmath "cosmossdk.io/math"
	"github.com/cosmos/cosmos-sdk/baseapp"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/query"
	"github.com/cosmos/gogoproto/proto"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/testutil/testchain"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/internal/paging"
	oiptypes "github.com/missive-zone/missive/x/oip/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
	tokentypes "github.com/missive-zone/missive/x/token/types"
)

// boundedElsewhere says what bounds each list that TestListQueriesBoundTheirPages does not fill.
var boundedElsewhere = map[string]string{
	"roles.Grants":           "MaxGrants",
	"roles.Paused":           "the chain's modules",
	"registry.Nodes":         "paging.Largest",
	"registry.HealthyNodes":  "paging.Largest",
	"registry.Equivocations": "paging.Largest",
	"payer.Accounts":         "paging.Largest",
	"payer.Earnings":         "paging.Largest",
	"payer.Changes":          "MaxPeriods, MaxNodes and MaxChanges",
	"payer.LiveNodes":        "MaxEnabledNodes",
	"ordering.Entries":       "MaxPageEntries and MaxPageBytes",
	"ordering.TopicEntries":  "MaxPageEntries and MaxPageBytes",
	"ordering.InboxIds":      "the request, whose size is checked",
	"queue.Routes":           "the limits on routes",
	"oip.Token":              "three assets, with two actions each on the token and on the holder",
	"token.Params":           "the coins that governance names",
	"token.Quote":            "the limits on DVNs",
	"endpoint.Info":          "MaxLibraries and MaxRemotes",
	"endpoint.Quote":         "the limits on DVNs",
	"endpoint.QuoteAgain":    "the limits on DVNs",
	"endpoint.Sent":          "the request, whose size is checked",
	"endpoint.Packets":       "the request, whose size is checked",
	"endpoint.Packet":        "two libraries of maxPayloads each",
}

const crowded = "chain-0"

// crowd gives every list one row more than any page holds.
func crowd(t *testing.T, chain *testchain.Chain, ctx sdk.Context) {
	alice := testchain.Alice.String()
	queue, credit, oip := &queuetypes.GenesisState{Params: queuetypes.DefaultParams()}, &credittypes.GenesisState{}, oiptypes.DefaultGenesis()
	queue.ExportedName, queue.Params.LocalChainID = chain.ID, chain.ID
	endpoint := &endpointtypes.GenesisState{Eid: 1}
	token := tokentypes.DefaultGenesis()
	busy := queuetypes.ConnectionGenesis{Connection: queuetypes.Connection{ChainID: crowded, OutHead: 1, OutNext: paging.MaxLimit + 2, InHead: 1, InNext: paging.MaxLimit + 2}}
	inbound := endpointtypes.Inbound{Path: endpointtypes.Path{SrcEid: 2, Sender: alice, DstEid: 1, Receiver: alice}}
	for i := range uint64(paging.MaxLimit + 1) {
		n := i + 1
		id, coin, hash := fmt.Sprint("chain-", n), sdk.NewInt64Coin(fmt.Sprint("token", n), 1), packet.Keccak(fmt.Append(nil, n))
		queue.Connections = append(queue.Connections, queuetypes.ConnectionGenesis{Connection: queuetypes.Connection{ChainID: id}})
		queue.Introducers = append(queue.Introducers, queuetypes.Introducer{ChainID: id})
		queue.Deposits = append(queue.Deposits, queuetypes.Deposit{ChainID: id, Amount: coin})
		busy.OutEntries = append(busy.OutEntries, queuetypes.OutEntry{Packet: queuetypes.Packet{Sequence: n, TimeoutTimestamp: 1}})
		busy.InEntries = append(busy.InEntries, queuetypes.InEntry{Receipt: queuetypes.Receipt{Sequence: n}})
		busy.Fees = append(busy.Fees, queuetypes.HeldFee{Sequence: n})
		busy.Couriers = append(busy.Couriers, queuetypes.Courier{First: n, Last: n})

		credit.Accounts = append(credit.Accounts, credittypes.NewGrant(crowded, coin))
		credit.TrustedHubs = append(credit.TrustedHubs, id)
		credit.Claims = append(credit.Claims, credittypes.Claim{Address: alice, Amount: coin})
		// A ledger in breach needs no backing.
		credit.Ledgers = append(credit.Ledgers, credittypes.Ledger{Denom: coin.Denom, Owed: coin.Amount, Minted: sdkmath.ZeroInt(), Breach: "crowded"})

		oip.Documents = append(oip.Documents, oiptypes.Document{AssetID: id})
		oip.Locks = append(oip.Locks, oiptypes.Lock{AssetID: id})
		oip.History = append(oip.History, oiptypes.HistoryEntry{AssetID: "chain-1", Sequence: n})
		oip.Custody = append(oip.Custody, oiptypes.Custody{AssetID: "chain-1", Holder: id, Amount: coin.Amount})
		oip.Regulations = append(oip.Regulations, oiptypes.Regulation{AssetID: "chain-1", Holder: id})
		oip.Rounds = append(oip.Rounds, oiptypes.Round{MessageID: id})
		oip.DeadLetters = append(oip.DeadLetters, oiptypes.DeadLetter{MessageID: id})
		oip.Participations = append(oip.Participations, oiptypes.Participation{MessageID: roundID, Coordinator: id})
		oip.Registry = append(oip.Registry, oiptypes.RegistryEntry{Registry: oiptypes.RegistryNodes, EntryID: id})
		oip.Proposals = append(oip.Proposals, oiptypes.Proposal{ProposalID: id})
		// These are as large as a node can make them, so bytes end their page.
		if n <= 100 {
			large := strings.Repeat("x", 60<<10)
			oip.Heartbeats = append(oip.Heartbeats, oiptypes.Heartbeat{NodeID: id, Json: large})
			oip.AuditAcks = append(oip.AuditAcks, oiptypes.AuditAck{MessageID: roundID, NodeID: id, Message: large})
		}

		token.Tokens = append(token.Tokens, crowdedToken(coin.Denom))
		token.Peers = append(token.Peers, tokentypes.NewPeer(token.Tokens[0].Denom, uint32(n)))
		token.Claims = append(token.Claims, tokentypes.Claim{Id: hash.String(), Recipient: alice})

		endpoint.Outbound = append(endpoint.Outbound, endpointtypes.Outbound{
			Path: endpointtypes.Path{SrcEid: 1, Sender: alice, DstEid: 2, Receiver: hash.String()}, Nonce: 1, Revision: n,
		})
		path := endpoint.Outbound[i].Path
		header := packet.Header{Path: packet.Path{SrcEID: 1, DstEID: 2}, Nonce: n}
		endpoint.Orders.Assignments = append(endpoint.Orders.Assignments, endpointtypes.Assignment{Worker: alice, Path: path, Revision: n})
		endpoint.Orders.Orders = append(endpoint.Orders.Orders, endpointtypes.Order{Worker: alice, Sequence: n, Header: header.Bytes()})
		inbound.Slots = append(inbound.Slots, endpointtypes.Slot{Nonce: n, PayloadHash: hash.String()})
		endpoint.Composes = append(endpoint.Composes, endpointtypes.Compose{From: alice, To: alice, Guid: hash.String(), Sequence: n})
		endpoint.Inbox = append(endpoint.Inbox, endpointtypes.InboxMessage{App: alice, Id: n})
		endpoint.Prices = append(endpoint.Prices, endpointtypes.WorkerPrice{Worker: alice, DstEid: uint32(n + 1), Price: endpointtypes.FlatPrice(coin)})
		endpoint.Earnings = append(endpoint.Earnings, endpointtypes.Earnings{Worker: alice, Amount: sdk.Coins{coin}})
	}
	queue.Connections, endpoint.Inbound = append(queue.Connections, busy), append(endpoint.Inbound, inbound)
	require.NoError(t, chain.App.QueueKeeper.InitGenesis(ctx, queue))
	require.NoError(t, chain.App.CreditKeeper.InitGenesis(ctx, credit))
	require.NoError(t, chain.App.OIPKeeper.InitGenesis(ctx, oip))
	require.NoError(t, chain.App.EndpointKeeper.InitGenesis(ctx, endpoint))
	require.NoError(t, chain.App.TokenKeeper.InitGenesis(ctx, token))
}

func crowdedToken(symbol string) tokentypes.Token {
	return tokentypes.NewToken(packet.Address{31: 1}, tokentypes.Terms{Symbol: symbol}.WithDefaults(1))
}

const roundID = "0b1f6f0e-6a51-4c0b-8f43-7d2a5e9c1001"

// A new query that returns a list fails here until it is asked for too much, or its bound is named.
func TestListQueriesBoundTheirPages(t *testing.T) {
	chain, err := testchain.NewNetwork().NewChain(testchain.Config{ID: "hub-1"})
	require.NoError(t, err)
	ctx := chain.Ctx()
	crowd(t, chain, ctx)

	const most = math.MaxUint32
	all, alice := &query.PageRequest{Limit: math.MaxUint64}, testchain.Alice.String()
	greedy := map[string]proto.Message{
		"queue.Connections":  &queuetypes.QueryConnectionsRequest{Pagination: all},
		"queue.Introducers":  &queuetypes.QueryIntroducersRequest{Pagination: all},
		"queue.Deposits":     &queuetypes.QueryDepositsRequest{Pagination: all},
		"queue.Fees":         &queuetypes.QueryFeesRequest{ChainId: crowded, Limit: most},
		"queue.Couriers":     &queuetypes.QueryCouriersRequest{ChainId: crowded, Limit: most},
		"queue.OutEntries":   &queuetypes.QueryOutEntriesRequest{ChainId: crowded, Limit: most, MaxBytes: most},
		"queue.InEntries":    &queuetypes.QueryInEntriesRequest{ChainId: crowded, Limit: most},
		"queue.Expired":      &queuetypes.QueryExpiredRequest{ChainId: crowded, Timestamp: 2},
		"credit.Accounts":    &credittypes.QueryAccountsRequest{Pagination: all},
		"credit.Claims":      &credittypes.QueryClaimsRequest{Address: alice, Pagination: all},
		"credit.TrustedHubs": &credittypes.QueryTrustedHubsRequest{Pagination: all},
		"credit.Ledgers":     &credittypes.QueryLedgersRequest{Pagination: all},
		"oip.Assets":         &oiptypes.QueryAssetsRequest{Pagination: all},
		"oip.Locks":          &oiptypes.QueryLocksRequest{Pagination: all},
		"oip.History":        &oiptypes.QueryHistoryRequest{AssetId: "chain-1", Pagination: all},
		"oip.Holders":        &oiptypes.QueryHoldersRequest{AssetId: "chain-1", Pagination: all},
		"oip.Custody":        &oiptypes.QueryCustodyRequest{AssetId: "chain-1", Pagination: all},
		"oip.Round":          &oiptypes.QueryRoundRequest{MessageId: roundID},
		"oip.Rounds":         &oiptypes.QueryRoundsRequest{Pagination: all},
		"oip.DeadLetters":    &oiptypes.QueryDeadLettersRequest{Pagination: all},
		"oip.Registry":       &oiptypes.QueryRegistryRequest{Registry: string(oiptypes.RegistryNodes), Pagination: all},
		"oip.Proposals":      &oiptypes.QueryProposalsRequest{Pagination: all},
		"oip.Heartbeats":     &oiptypes.QueryHeartbeatsRequest{Pagination: all},
		"token.Tokens":       &tokentypes.QueryTokensRequest{Pagination: all},
		"token.Peers":        &tokentypes.QueryPeersRequest{Denom: crowdedToken("token1").Denom, Pagination: all},
		"token.Claims":       &tokentypes.QueryClaimsRequest{Recipient: alice, Pagination: all},
		"endpoint.Outbound":  &endpointtypes.QueryOutboundRequest{DstEid: 2, Worker: alice},
		"endpoint.Channel":   &endpointtypes.QueryChannelRequest{SrcEid: 2, Sender: alice, Receiver: alice},
		"endpoint.Composes":  &endpointtypes.QueryComposesRequest{Limit: most},
		"endpoint.Inbox":     &endpointtypes.QueryInboxRequest{App: alice},
		"endpoint.Worker":    &endpointtypes.QueryWorkerRequest{Worker: alice, Pagination: all},
		"endpoint.Workers":   &endpointtypes.QueryWorkersRequest{Pagination: all},
	}
	conn := &baseapp.QueryServiceTestHelper{GRPCQueryRouter: chain.App.GRPCQueryRouter(), Ctx: ctx}
	var unknown []string
	for _, module := range chain.App.OwnModules() {
		service, err := proto.HybridResolver.FindDescriptorByName(protoreflect.FullName("missive." + module + ".v1.Query"))
		require.NoError(t, err, module)
		methods := service.(protoreflect.ServiceDescriptor).Methods()
		for i := range methods.Len() {
			method := methods.Get(i)
			name := module + "." + string(method.Name())
			answer := reflect.New(proto.MessageType(string(method.Output().FullName())).Elem())
			request := greedy[name]
			if delete(greedy, name); request == nil {
				if len(lengths(answer.Elem())) > 0 && boundedElsewhere[name] == "" {
					unknown = append(unknown, name)
				}
				continue
			}
			require.NoError(t, conn.Invoke(ctx, fmt.Sprintf("/%s/%s", service.FullName(), method.Name()), request, answer.Interface()), name)
			rows := lengths(answer.Elem())
			require.Greater(t, slices.Min(rows), 10, name)
			require.LessOrEqual(t, slices.Max(rows), paging.MaxLimit, name)
			require.Less(t, proto.Size(answer.Interface().(proto.Message)), 4<<20, name)
		}
	}
	require.Empty(t, unknown)
	require.Empty(t, greedy)
}

// lengths returns the length of each list in an answer.
func lengths(answer reflect.Value) (rows []int) {
	for i := range answer.NumField() {
		if field := answer.Field(i); field.Kind() == reflect.Slice && field.Type().Elem().Kind() != reflect.Uint8 {
			rows = append(rows, field.Len())
		}
	}
	return rows
}
