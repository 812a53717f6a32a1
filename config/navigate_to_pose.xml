<!--
  Nav2's own tree gives up at once when one plan fails on the way, as when someone steps in front
  of the robot: the controller is handed an empty path, which counts as beyond recovery. Here every
  failure is retried. Reversing comes last, because the camera does not see behind.
-->
<root BTCPP_format="4" main_tree_to_execute="MainTree">
  <BehaviorTree ID="MainTree">
    <RecoveryNode number_of_retries="12">
      <PipelineSequence>
        <RateController hz="1.0">
          <ComputePathToPose goal="{goal}" path="{path}"/>
        </RateController>
        <FollowPath path="{path}"/>
      </PipelineSequence>
      <ReactiveFallback>
        <GoalUpdated/>
        <Sequence>
          <!-- Someone who passed close by leaves marks that are too near for the camera to clear. -->
          <ClearEntireCostmap service_name="local_costmap/clear_entirely_local_costmap"/>
          <ClearEntireCostmap service_name="global_costmap/clear_entirely_global_costmap"/>
          <RoundRobin>
            <Wait wait_duration="1"/>
            <Wait wait_duration="3"/>
            <Spin spin_dist="1.57"/>
            <BackUp backup_dist="0.15" backup_speed="0.1"/>
          </RoundRobin>
        </Sequence>
      </ReactiveFallback>
    </RecoveryNode>
  </BehaviorTree>
</root>
