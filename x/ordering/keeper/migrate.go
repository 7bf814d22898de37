package keeper

import (
	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/ordering/types"
)

// MigrateToV2 weighs each inbox's log.
func (k Keeper) MigrateToV2(ctx sdk.Context) error {
	var topics []string // in order of first update, as map order must not reach the store
	weights := map[string]uint64{}
	err := k.entries.Walk(ctx, collections.NewPrefixedPairRange[int32, uint64](int32(types.KindIdentity)),
		func(_ collections.Pair[int32, uint64], entry types.Entry) (bool, error) {
			topic := string(entry.Topic)
			if weights[topic] == 0 {
				topics = append(topics, topic)
			}
			weights[topic] += types.InboxWeight(entry.ClientEnvelope)
			return false, nil
		})
	for i := 0; i < len(topics) && err == nil; i++ {
		err = k.inboxBytes.Set(ctx, []byte(topics[i]), weights[topics[i]])
	}
	return err
}
